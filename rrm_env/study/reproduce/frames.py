"""Plays a baseline frame by frame, for the measurements that an episode's totals cannot give."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from rrm_env import baselines
from rrm_env.cell import state
from rrm_env.cell.report import Report
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario


class Frame(NamedTuple):
    """One frame of every episode. The arrays are (episodes, K)."""

    report: Report  # before the frame
    part: Floats  # each user's part of the frame's resource
    rate_bps: Floats
    utility: Floats
    backlog_bits: Floats


def play(scenario: Scenario, policy: str, episodes: int, **parameters: Any) -> Iterator[Frame]:
    """Run the episodes of seeds 0, 1, ... together, and yield each frame. All policies get the same ones."""
    batch, seeds = Batch(scenario, episodes), list(range(episodes))
    expert, simulator = baselines.make(policy, scenario, **parameters), batch.simulator
    batch.reset(seeds)
    expert.reset(seeds)
    for _ in range(scenario.frames):
        report = simulator.report(batched=True)
        batch.step(expert.allocate(report))
        per_user = batch.results.per_user.copy()
        rate_bps = per_user[:, state.SERVED] / scenario.cell.frame_s
        part = simulator.grants.share.mean(axis=2)
        yield Frame(report, part, rate_bps, per_user[:, state.UTILITY], per_user[:, state.BACKLOG])
