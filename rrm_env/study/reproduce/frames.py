"""Plays a baseline frame by frame, and takes the measurements that an episode's totals cannot give."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rrm_env import baselines
from rrm_env.baselines import Policy
from rrm_env.baselines.bases.utility import UtilityPolicy
from rrm_env.baselines.solvers.power_allocation import ROUNDS, algorithm_1
from rrm_env.cell import state
from rrm_env.cell.report import Report
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array, Floats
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


def frame_gain(scenario: Scenario, report: Report, share: Floats) -> Floats:
    """(cells,) the sum over the users of ln R[n] - ln((1 - 1 / w) R[n - 1]), for an average R over w frames.

    That is paper A's equation 2, the integral of the marginal utility from no resource on, so a user who
    is not served adds 0. The scenario's offset is added to both averages, as in the solvers' objective.
    """
    utility = scenario.groups[0].utility
    rate_bps = np.minimum((share * report.rate).sum(axis=2), report.queue / scenario.cell.frame_s)
    weight = 1 / utility.window_frames
    unserved_bps = (1 - weight) * report.throughput + utility.offset * utility.unit_bps
    gain: Floats = np.log1p(weight * rate_bps / unserved_bps).sum(axis=1)
    return gain


def mean_gains(scenario: Scenario, leader: str, policies: Sequence[Policy], drops: int) -> Floats:
    """Each policy's mean gain in the frames that `leader` meets. Only the leader's decisions take effect."""
    sums = np.zeros(len(policies))
    for frame in play(scenario, leader, drops):
        shares = (policy.allocate(frame.report).share for policy in policies)
        sums += [frame_gain(scenario, frame.report, share).sum() for share in shares]
    return sums / (drops * scenario.frames)


def iterations(snr: Array, log_weights: Floats, power_w: float) -> int:
    """The water-fillings of paper D's Algorithm 1 until no subcarrier changes its user. FPA-1 does one."""
    owner, _ = algorithm_1(snr, log_weights, power_w, 1)
    for done in range(1, ROUNDS):
        before, (owner, _) = owner, algorithm_1(snr, log_weights, power_w, done + 1)
        if np.array_equal(before, owner):
            return done
    return ROUNDS


def frames_by_iterations(scenario: Scenario, drops: int) -> Counter[int]:
    """How many frames of FPA's own episodes need each number of iterations."""
    view, counts = UtilityPolicy(scenario), Counter[int]()
    for frame in play(scenario, "fpa", drops):
        cells = zip(view.usable_snr(frame.report), view.log_gradient_weights(frame.report), strict=True)
        counts.update(iterations(snr, log_weights, scenario.cell.power_w) for snr, log_weights in cells)
    return counts
