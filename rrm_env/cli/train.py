"""`rrm train`."""

import csv
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.agents.models.saved import CARD
from rrm_env.cli.console import lazy_progress_bar, note, resumable
from rrm_env.cli.options import ScenarioArgument, open_scenario, scenario_options
from rrm_env.scenario.overrides import Data, parse
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark.command import bench_command
from rrm_env.study.benchmark.run import EPISODES


@scenario_options
def command(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder, which `rrm bench -p` accepts.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Frames of RL. By default the recipe's.")] = None,
    algo: Annotated[str | None, typer.Option(metavar="ppo|sac|dqn", help="By default ppo.")] = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="BASELINE", help="Clone this baseline, or `reference`, before RL.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Of the network and the training episodes. By default 0.")
    ] = None,
    recipe: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Replaces the scenario's recipe, or with format = 2 changes it."),
    ] = None,
    settings_of_recipe: Annotated[
        list[str] | None,
        typer.Option(
            "--with", metavar="KEY=VALUE", help="Change the recipe, as in network.kind=mlp. Repeatable."
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    threads: Annotated[int, typer.Option(min=1, help="Cores for the network.")] = 1,
    device: Annotated[
        str,
        typer.Option(metavar="cpu|cuda|...", help="Where the network trains. Only the CPU has been tested."),
    ] = "cpu",
    show_recipe: Annotated[
        bool, typer.Option("--show-recipe", help="Print the recipe that would run, as a file, and stop.")
    ] = False,
    *,
    overrides: Data,
) -> None:
    """Train a scheduler, and keep the checkpoint that does best on validation episodes."""
    opened, settings = open_scenario(scenario, overrides), parse(settings_of_recipe or ())
    if out is None and (resume or not show_recipe):
        raise ValueError("give the run folder, as in --out runs/mine")
    if show_recipe:
        from rrm_env.agents.recipes.layers import recipe_changes

        changes = recipe_changes(settings, steps, algo, imitate)
        return _show_recipe(opened, recipe or (out / "recipe.toml" if resume and out else None), changes)
    assert out is not None
    from rrm_env.agents.training.run import train
    from rrm_env.agents.training.run_folder import Point

    printed: Point | None = None

    def tell(done: int, total: int, at: Point) -> None:
        nonlocal printed
        if at != printed:
            printed = at
            where = f"{at.stage:<10}{at.frames:>12,} frames{at.seconds:>7.0f} s"
            print(f"{where}   validation reward {at.reward:.4g}", flush=True)
        show(done, total, at.stage)

    def to_go_on() -> list[str]:
        return ["--resume"] if (out / CARD).exists() and not resume else []

    with resumable(f"{out} keeps any checkpoint so far", to_go_on), lazy_progress_bar() as show:
        train(
            opened,
            out,
            steps=steps,
            algo=algo,
            imitate=imitate,
            seed=seed,
            recipe=recipe,
            settings=settings,
            resume=resume,
            threads=threads,
            device=device,
            progress=tell,
            command=shlex.join(["rrm", *sys.argv[1:]]) if sys.argv[1:2] == ["train"] else None,
        )
    first = next(csv.DictReader((out / "curve.csv").read_text(encoding="utf-8").splitlines()))
    print(f"the reference earns {float(first['expert_reward']):.4g} on the same validation episodes")
    compare = bench_command([scenario], [str(out), opened.reference], range(EPISODES), {}, overrides)
    note(f"saved in {out}" + (f"; compare it with: {compare}" if compare else ""))


def _show_recipe(scenario: Scenario, path: Path | None, changes: Data) -> None:
    from rrm_env.agents.recipes.layers import as_toml, load_recipe, recipe_layers

    recipe = load_recipe(scenario, path, changes)
    print(f"# The recipe for {scenario.name}. Each of these layers wins over those before it:")
    for source in ("the defaults", *(layer.source for layer in recipe_layers(scenario, path, changes))):
        print(f"#   {source}")
    print(as_toml(recipe), end="")
