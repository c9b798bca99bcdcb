"""Runs a policy through seeded episodes. Every comparison in this package rests on it."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from rrm_env.baselines import Policy
from rrm_env.cell.allocation import Decision
from rrm_env.cell.metrics import delay_counts, delay_of_bin, sinr_counts, sinr_of_bin, user_metrics
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import seeds_of
from rrm_env.study.simulators import NS3, OURS, simulator_class

T = TypeVar("T")
OF_USERS = ("user_throughput_bps", "user_delay_mean_s", "user_loss", "user_satisfied")  # fields of `Episodes`


@dataclass(frozen=True, eq=False)
class Episodes:
    """What one policy achieved in E episodes of K users. With several sites, K counts the users of all.

    Attributes:
        seeds: (E,) the seed of each episode.
        reward: (E,) the mean reward per frame.
        metrics: (E,) each: the `metrics` of an episode's last `info`.
        user_throughput_bps: (E, K) in bit/s; NaN for a UE slot that never had a user.
        delay_s: (D,) the packet delays that occurred, in seconds and ascending.
        delay_packets: (E, D) the packets delivered with each of those delays.
        decision_s: (E,) the seconds that one decision took, shared between the episodes of its batch.
        sinr_db: (B,) with several sites, the SINRs that occurred, in steps of 0.25 dB and ascending.
        sinr_frames: (E, B) the subchannel-frames that were sent at each of those SINRs.
        user_delay_mean_s: (E, K) the mean delay of each user's delivered packets; NaN if it had none.
        user_loss: (E, K) the fraction of its packets that were lost; NaN if none was delivered or lost.
        user_satisfied: (E, K) 1 if it met its target, 0 if not, and NaN if there was none to meet. These
            three are empty in results that version 0.1.0 stored.
    """

    seeds: Ints
    reward: Floats
    metrics: dict[str, Floats]
    user_throughput_bps: Floats
    delay_s: Floats
    delay_packets: Floats
    decision_s: Floats
    sinr_db: Floats = field(default_factory=lambda: np.zeros(0))
    sinr_frames: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    user_delay_mean_s: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    user_loss: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    user_satisfied: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __len__(self) -> int:
        return len(self.seeds)


# Called after the reset and after each frame
Watcher = Callable[[Batch], None]


def run_episodes(scenario: Scenario, policy: Policy, seeds: Sequence[int], simulator: str = OURS) -> Episodes:
    """Play the episode of `env.reset(seed=s)` for each seed, all at once in one batch.

    The decision time leaves out the first frame, in which kernels are loaded or compiled. With
    `simulator="ns3"`, ns-3 plays the episodes, one after another.
    """
    return run_watched(scenario, policy, seeds, None, simulator)


def run_watched(
    scenario: Scenario, policy: Policy, seeds: Sequence[int], watch: Watcher | None, simulator: str = OURS
) -> Episodes:
    """`run_episodes`, with a function that sees every frame."""
    listed = list(seeds)
    if simulator == NS3 and len(listed) > 1:
        return join([run_watched(scenario, policy, [seed], watch, simulator) for seed in listed])
    batch = Batch(scenario, len(listed), observed=False, kind=simulator_class(simulator))
    with contextlib.closing(batch.simulator):
        batch.reset(seeds_of(listed, len(listed)))
        policy.reset(listed)
        score = Score(batch, listed, watch)
        while batch.frames_left:
            decision = as_decision(score.timed(policy.allocate, batch.simulator.report(batched=True)))
            batch.step(decision)
            score.add_step()
    return score.episodes()


class Score:
    """Adds up what the episodes of a batch achieve, from its reset on."""

    def __init__(self, batch: Batch, seeds: Sequence[int], watch: Watcher | None) -> None:
        self._batch, self._seeds = batch, seeds
        self._reward, self._decisions = np.zeros(batch.layout.envs), 0
        self._decisions_s = 0.0  # from the second decision on, once there is one
        batch.watch = watch
        if watch:
            watch(batch)

    def timed(self, decide: Callable[..., T], *arguments: Any) -> T:
        """Make a decision, and count its time."""
        start = time.perf_counter()
        decision = decide(*arguments)
        earlier_s = self._decisions_s if self._decisions > 1 else 0.0
        self._decisions_s = earlier_s + time.perf_counter() - start
        self._decisions += 1
        return decision

    def add_step(self) -> None:
        """Count the step that the batch has just played."""
        self._reward += self._batch.part_of_mean_reward()

    def episodes(self) -> Episodes:
        """The results so far."""
        simulator, envs = self._batch.simulator, self._batch.layout.envs
        delays, sinrs = delay_counts(simulator), sinr_counts(simulator)
        bins, sinr_bins = np.flatnonzero(delays.any(axis=0)), np.flatnonzero(sinrs.any(axis=0))
        decision_s = self._decisions_s / max(self._decisions - 1, 1)
        return Episodes(
            seeds=np.array(self._seeds, np.int64),
            reward=self._reward,
            metrics=self._batch.metrics(),
            delay_s=delay_of_bin(bins.astype(float)) * simulator.scenario.cell.frame_s,
            delay_packets=delays[:, bins],
            decision_s=np.full(envs, decision_s / envs),
            sinr_db=sinr_of_bin(sinr_bins),
            sinr_frames=sinrs[:, sinr_bins],
            **{f"user_{name}": values for name, values in user_metrics(simulator).items()},
        )


def join(parts: Sequence[Episodes]) -> Episodes:
    """The episodes of several runs of one scenario, in order."""
    delay_s, packets = _join_histograms([(part.delay_s, part.delay_packets) for part in parts])
    sinr_db, frames = _join_histograms([(part.sinr_db, part.sinr_frames) for part in parts])
    return Episodes(
        seeds=np.concatenate([part.seeds for part in parts]),
        reward=np.concatenate([part.reward for part in parts]),
        metrics={name: np.concatenate([part.metrics[name] for part in parts]) for name in parts[0].metrics},
        delay_s=delay_s,
        delay_packets=packets,
        decision_s=np.concatenate([part.decision_s for part in parts]),
        sinr_db=sinr_db,
        sinr_frames=frames,
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in OF_USERS},
    )


def _join_histograms(parts: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pairs of values, (B,), and their counts, (E, B), as one such pair."""
    joined = np.unique(np.concatenate([values for values, _ in parts]))
    spread = [np.zeros((len(counts), len(joined))) for _, counts in parts]
    for rows, (values, counts) in zip(spread, parts, strict=True):
        rows[:, np.searchsorted(joined, values)] = counts
    return joined, np.concatenate(spread)


def as_decision(decision: object) -> Decision:
    """Refuse what a policy returned unless it is a decision that a batch takes."""
    if not isinstance(decision, Decision):
        raise ValueError(
            f"a policy must return an rrm_env.Allocation or Split, not {type(decision).__name__}"
        )
    return decision
