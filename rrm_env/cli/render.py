"""The `rrm render` command."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.options import ScenarioArgument, open_scenario, scenario_options
from rrm_env.scenario.overrides import Data


@scenario_options
def command(
    scenario: ScenarioArgument,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            metavar="POLICY",
            help="As for `rrm bench`. Repeat it for each panel. Without it, random and the reference.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The GIF to write; by default SCENARIO.gif.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The episode is env.reset(seed=N).")] = 0,
    pictures: Annotated[int, typer.Option(metavar="N", help="The most pictures in the animation.")] = 50,
    every: Annotated[
        int | None,
        typer.Option(metavar="N", help="Frames between pictures; by default they span the episode."),
    ] = None,
    fps: Annotated[float, typer.Option(metavar="N", help="Pictures a second.")] = 5.0,
    *,
    overrides: Data,
) -> None:
    """Write a GIF of policies side by side on one episode, and print its path."""
    from rrm_env.study.animation import animate

    opened = open_scenario(scenario, overrides)
    print(
        animate(
            opened, policy or None, out, seed=seed, pictures=pictures, every=every, fps=fps, progress=True
        )
    )
