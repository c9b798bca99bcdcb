"""What one picture of an animation shows: the last frames of an episode, and the totals so far."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rrm_env.baselines import Policy
from rrm_env.envs.batch import Batch
from rrm_env.envs.snapshot import owners
from rrm_env.numerics.arrays import Array, Bools, Floats, Ints
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import as_allocation

WINDOW = 100  # frames
_ROWS = 120  # of the resource grid, which is about its height in pixels
_MOST_USERS = 120  # whose rows are shown; a larger cell is sampled


class History(NamedTuple):
    """It has W frames, at most `WINDOW`, and the users of `shown_users`."""

    frame: int  # frames played so far
    owner: Array  # (W, rows): who held each part of the band, or -1 for nobody
    power_w: Floats  # (W, columns of the band)
    delay_s: Floats  # (W, users), head-of-line, at the start of each frame
    served_bits: Floats  # (W, users)
    dropped: Bools  # (W, users)
    throughput_bps: Floats  # (K,), since the start, as are the rest
    arrived_bits: Floats  # (K,)
    dropped_bits: Floats  # (K,)
    utility: Floats  # (K,), the mean of a frame
    reward: float  # likewise


def shown_users(scenario: Scenario) -> Ints:
    """The users that get a row."""
    rows = min(scenario.users, _MOST_USERS)
    return np.arange(rows) * scenario.users // rows


def histories(scenario: Scenario, policy: Policy, seed: int, pictures: int, every: int) -> Iterator[History]:
    """Play the episode of a seed, and give its history after each `every` frames."""
    batch, cell, users = Batch(scenario, 1), scenario.cell, shown_users(scenario)
    batch.reset([seed])
    policy.reset([seed])
    recent: deque[tuple[Array, ...]] = deque(maxlen=WINDOW)
    totals, reward = np.zeros((4, scenario.users)), 0.0
    for frame in range(1, pictures * every + 1):
        report = batch.simulator.report(batched=True)
        batch.step(as_allocation(policy.allocate(report)))
        info = batch.info()
        totals += [info[name][0] for name in ("served_bits", "arrived_bits", "dropped_bits", "utility")]
        reward += (batch.results.reward.item() - reward) / frame
        if -frame % every < WINDOW:  # the next picture shows this frame
            allocation = batch.simulator.last_allocation()
            # Users who share a subchannel are stacked in it.
            owner = owners(allocation.share, -(-_ROWS // cell.subchannels), _ROWS).T.ravel()
            power_w = cell.equal_power_w if allocation.power is None else allocation.power
            band = (allocation.share * power_w).sum(axis=0)[:: -(-cell.subchannels // _ROWS)]
            per_user = report.delay, info["served_bits"], info["dropped_bits"] > 0
            recent.append((owner, band, *(values[0, users] for values in per_user)))
        if frame % every == 0:
            owner, band, delay_s, served, dropped = map(np.array, zip(*recent, strict=True))
            bits, arrived, lost, utility = totals.copy()
            rate = bits / (frame * cell.frame_s)
            yield History(
                frame, owner, band, delay_s, served, dropped, rate, arrived, lost, utility / frame, reward
            )
