"""Chooses the proof that suits a scenario of one cell, and applies it to seeded episodes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rrm_env.baselines.bounds import framewise, hindsight, queued
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.events import EVENT
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

MAX_VALUES = 2**26  # frames x users x subchannels of a selective channel: an episode is held in memory
MAX_LEVELS = 2**21  # frames x users

Proof = Callable[[Scenario, Singles], float]

# The first that applies is used, so the tightest come first.
_PROOFS: tuple[tuple[Callable[[Scenario], bool], Proof], ...] = (
    (framewise.divisible, framewise.best_division),
    (framewise.semi_elastic, framewise.dual_of_each_frame),
    (framewise.time_shared, framewise.priced_power),
    (hindsight.applies, hindsight.bound),
)


class Bound(NamedTuple):
    """A scenario's upper bound, as the function that a task names under `bound` gives it."""

    of_seeds: Callable[[Sequence[int]], Floats | None]  # each episode's mean reward per frame, or None
    costly: bool = False  # whether it takes seconds for each episode


def for_full_buffers(scenario: Scenario) -> Bound | None:
    """The bound of one cell whose users are always there, always have data, and decode all that is sent."""
    proofs = [prove for applies, prove in _PROOFS if applies(scenario)] if _plain(scenario) else []
    return Bound(partial(_of_seeds, scenario, proofs)) if proofs and _provable(scenario) else None


def for_any_traffic(scenario: Scenario) -> Bound | None:
    """The same, or else the bound for finite queues, sessions and block errors."""
    if _plain(scenario):
        return for_full_buffers(scenario)
    applies = _provable(scenario) and queued.applies(scenario)
    return Bound(partial(_of_seeds, scenario, []), costly=True) if applies else None


def _provable(scenario: Scenario) -> bool:
    """No proof knows of interference, a penalty, one MCS for a block, or a pipelined link."""
    plain_link = scenario.link.block_mcs == "subchannel" and not scenario.link.pipelined
    return scenario.sites == 1 and scenario.penalty is None and plain_link


def _of_seeds(scenario: Scenario, proofs: list[Proof], seeds: Sequence[int]) -> Floats | None:
    """By the first of the `proofs` that is finite, or by the proof for queues if there are none."""
    if scenario.frames * scenario.users > MAX_LEVELS:
        return None
    world = World(scenario)
    if scenario.frames * world.now.snr.size > MAX_VALUES:
        return None
    bounds = np.empty(len(seeds))
    # A proof that leaves floating point gives way to the next. BLAS threads stall where the cores are busy.
    with np.errstate(all="ignore"), threadpool_limits(1):
        for index, seed in enumerate(seeds):
            snr, events = _replay(world, int(seed), scenario.frames)
            found = (
                (prove(scenario, snr) for prove in proofs)
                if proofs
                else [queued.bound(scenario, snr, events)]
            )
            bounds[index] = next(filter(math.isfinite, found), math.inf)
    return bounds if np.isfinite(bounds).all() else None


def _plain(scenario: Scenario) -> bool:
    """Whether every user is always there, always has data, and decodes all that is sent."""
    absent = scenario.randomize is not None and scenario.randomize.users is not None
    return scenario.full_buffer and not scenario.link.errors and not absent


def _replay(world: World, seed: int, frames: int) -> tuple[Singles, Records]:
    """The true SNRs of an episode, (frames, K, width), and its events, (frames, K)."""
    snr = np.empty((frames, *world.now.snr.shape[1:]), np.float32)
    events = np.zeros(snr.shape[:2], EVENT)
    world.reset([Streams(seed, 0)])
    for frame in range(frames):
        snr[frame] = world.now.snr[0]
        if world.has_events:
            events[frame] = world.now.events[0]
        world.advance()
    if not world.has_events:
        events["session"] = True if world.conditions[0] is None else world.conditions[0].present
    return snr, events
