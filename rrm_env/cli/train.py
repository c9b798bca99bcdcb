"""`rrm train`."""

import csv
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.console import lazy_progress_bar, note
from rrm_env.cli.options import ScenarioArgument, open_scenario, scenario_options
from rrm_env.scenario.overrides import Data, parse
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark.command import bench_command
from rrm_env.study.benchmark.run import EPISODES

_MOST_ROWS = 10  # of the learning curve that the command prints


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

    try:
        with lazy_progress_bar() as show:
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
                progress=lambda done, total, at: show(
                    done, total, f"{at.stage}: validation reward {at.reward:.4g}"
                ),
                command=shlex.join(["rrm", *sys.argv[1:]]) if sys.argv[1:2] == ["train"] else None,
            )
    except KeyboardInterrupt:
        note(f"interrupted; {out} holds the last checkpoint, and the same command with --resume continues")
        raise typer.Exit(130) from None
    _show_curve(out)
    compare = bench_command([scenario], [str(out), opened.reference], range(EPISODES), {}, overrides)
    note(f"saved in {out}" + (f"; compare it with: {compare}" if compare else ""))


def _show_recipe(scenario: Scenario, path: Path | None, changes: Data) -> None:
    from rrm_env.agents.recipes.layers import as_toml, load_recipe, recipe_layers

    recipe = load_recipe(scenario, path, changes)
    print(f"# The recipe for {scenario.name}. Each of these layers wins over those before it:")
    for source in ("the defaults", *(layer.source for layer in recipe_layers(scenario, path, changes))):
        print(f"#   {source}")
    print(as_toml(recipe), end="")


def _show_curve(folder: Path) -> None:
    """Evenly spaced rows of the learning curve, with its first and its last."""
    rows = list(csv.DictReader((folder / "curve.csv").read_text(encoding="utf-8").splitlines()))
    note(f"validation reward per frame; the reference earns {float(rows[0]['expert_reward']):.4g}")
    for index in sorted({round(step * (len(rows) - 1) / (_MOST_ROWS - 1)) for step in range(_MOST_ROWS)}):
        stage, frames, seconds, reward = (
            rows[index][key] for key in ("stage", "frames", "seconds", "reward")
        )
        note(f"{stage:<10}{int(frames):>12,} frames{float(seconds):>7.0f} s{float(reward):>10.4g}")
