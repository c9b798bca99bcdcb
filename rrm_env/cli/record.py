"""The `rrm record` command."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.agents.training.demonstrations import record
from rrm_env.cli.console import lazy_progress_bar, note
from rrm_env.cli.options import ScenarioArgument, open_scenario, scenario_options
from rrm_env.scenario.overrides import Data
from rrm_env.study.policies import candidate


@scenario_options
def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to write the demonstrations.")],
    policy: Annotated[
        str | None, typer.Option("--policy", "-p", help="As for `rrm bench`. By default the reference.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=1)] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Picks the episodes, from the training seeds.")] = 0,
    minari: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Also make a local Minari dataset, as in rrm/deadline-v0."),
    ] = None,
    *,
    overrides: Data,
) -> None:
    """Record a policy's observations, actions and rewards, to learn from offline."""
    opened = open_scenario(scenario, overrides)
    chosen = candidate(policy or opened.reference)
    with lazy_progress_bar() as show:
        data = record(
            opened,
            out,
            policy=chosen.policy(opened),
            policy_name=chosen.label,
            episodes=episodes,
            seed=seed,
            minari_id=minari,
            progress=lambda done, total: show(done, total, opened.name),
        )
    reward = data["rewards"].mean()
    note(f"wrote {out}: {episodes} episodes of {chosen.label}, mean reward {reward:.4g} a frame")
