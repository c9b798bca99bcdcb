"""What one picture of an animation shows: the last frames of an episode, and the totals so far."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rrm_env.baselines import Policy
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array, Bools, Floats, Ints
from rrm_env.pictures.cell import owners
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import as_decision

WINDOW = 100  # frames
_ROWS = 120  # of the resource grid, which is about its height in pixels
_MOST_USERS = 120  # whose rows are shown; a larger cell is sampled


class History(NamedTuple):
    """It has W frames, at most `WINDOW`, and the users of `shown_users`."""

    frame: int  # frames played so far
    owner: Array  # (W, rows): who held each part of the band, or -1 for nobody
    split: Floats  # (W, S): each slice's fraction of the band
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


def histories(
    scenario: Scenario, policy: Policy, seed: int, pictures: int, every: int, recording: Any
) -> Iterator[Any]:
    """Play the episode of a seed, and give what a recorder of that class holds after each `every` frames."""
    batch = Batch(scenario, 1, observed=False)
    batch.reset([seed])
    policy.reset([seed])
    recorder, ready, frame, reward = recording(batch, every), [], 0, 0.0

    def watch(batch: Batch) -> None:
        nonlocal frame, reward
        frame += 1
        reward += (batch.simulator.results.reward.sum() - reward) / frame
        recorder.add(batch, frame)
        if frame % every == 0 and frame <= pictures * every:
            ready.append(recorder.history(batch, frame, reward))

    batch.watch = watch
    while frame < pictures * every:
        batch.step(as_decision(policy.allocate(batch.simulator.report(batched=True))))
        yield from ready
        ready.clear()


class Recorder:
    """Follows a cell frame by frame, and keeps what the next picture will show."""

    def __init__(self, batch: Batch, every: int) -> None:
        self._recent: deque[tuple[Array, ...]] = deque(maxlen=WINDOW)
        self._every, self._users = every, shown_users(batch.scenario)
        self._totals = np.zeros((4, batch.scenario.users))
        self._delay_s = batch.simulator.report(batched=True).delay

    def add(self, batch: Batch, frame: int) -> None:
        simulator, cell, info = batch.simulator, batch.scenario.cell, batch.frame_info()
        self._totals += [info[name][0] for name in ("served_bits", "arrived_bits", "dropped_bits", "utility")]
        if -frame % self._every < WINDOW:  # the next picture shows this frame
            allocation = simulator.last_allocation()
            # Users who share a subchannel are stacked in it.
            owner = owners(allocation.share, -(-_ROWS // cell.subchannels), _ROWS).T.ravel()
            power_w = cell.equal_power_w if allocation.power is None else allocation.power
            band = (allocation.share * power_w).sum(axis=0)[:: -(-cell.subchannels // _ROWS)]
            per_user = self._delay_s, info["served_bits"], info["dropped_bits"] > 0
            shown = [values[0, self._users] for values in per_user]
            self._recent.append((owner, batch.controller.band_parts()[0], band, *shown))
        self._delay_s = simulator.report(batched=True).delay

    def history(self, batch: Batch, frame: int, reward: float) -> History:
        recent = map(np.array, zip(*self._recent, strict=True))
        bits, arrived, lost, utility = self._totals.copy()
        totals = bits / (frame * batch.scenario.cell.frame_s), arrived, lost, utility / frame
        return History._make((frame, *recent, *totals, reward))
