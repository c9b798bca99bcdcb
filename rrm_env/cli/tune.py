"""The `rrm tune` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.console import note
from rrm_env.cli.options import Jobs, ScenarioArgument, open_scenario, scenario_options
from rrm_env.scenario.overrides import Data
from rrm_env.study.benchmark.command import override_words
from rrm_env.study.tuning import EPISODES, Tuned, as_toml, tune


@scenario_options
def command(
    scenario: ScenarioArgument,
    policy: Annotated[
        list[str] | None, typer.Option("--policy", "-p", help="A baseline; by default all that can be tuned.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1, help="Validation episodes for each trial.")] = EPISODES,
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, help="Settings tried for each, by default 20 a parameter; thrice as many for the best."
        ),
    ] = None,
    keep: Annotated[
        bool,
        typer.Option(
            "--keep", help="Also list the baselines not named by -p, with their present parameters."
        ),
    ] = False,
    jobs: Jobs = 1,
    *,
    overrides: Data,
) -> None:
    """Tune the baselines for a scenario, and print their parameters and the best of them as TOML."""

    def tell(result: Tuned) -> None:
        note(f"{result.name}: {result.default_reward:.4f} by default, {result.reward:.4f} tuned")

    opened = open_scenario(scenario, overrides)
    results = tune(opened, policy, episodes=episodes, trials=trials, keep=keep, jobs=jobs, progress=tell)
    words = ["rrm tune", Path(scenario).name, *(f"-p {name}" for name in policy or ())]
    words.append(f"--episodes {episodes}")
    if trials is not None:
        words.append(f"--trials {trials}")
    if keep:
        words.append("--keep")
    print(as_toml(results, f"{' '.join(words)} {shlex.join(override_words(overrides))}".rstrip()), end="")
