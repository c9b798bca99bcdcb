"""Upper bounds on what any policy can earn in an episode, even one that knows the future."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rrm_env.baselines.bounds import framewise, hindsight, queued
from rrm_env.baselines.registry import open_scenario
from rrm_env.envs.batch import seeds_of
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


def bound(env: Any, seeds: Iterable[int]) -> Floats | None:
    """For each seed, a mean reward per frame that no policy exceeds in the episode of `reset(seed=seed)`.

    `env` is an environment, a scenario or a scenario's name. With finite queues, sessions or block errors, a
    bound takes several seconds for each episode. The answer is None where there is no proof, as the manual
    lists: for example with several sites, a penalty, or both queues and power control. Every proof uses the
    true channel.
    """
    scenario, listed = open_scenario(env), list(seeds)
    if None in seeds_of(listed, len(listed)):
        raise ValueError("a bound belongs to a seeded episode, so no seed may be None")
    if scenario.sites > 1:
        return None
    proofs = [prove for applies, prove in _PROOFS if applies(scenario)] if _plain(scenario) else []
    if scenario.penalty is not None or scenario.frames * scenario.users > MAX_LEVELS:
        return None
    if not (proofs or is_costly(scenario)):
        return None
    world = World(scenario)
    if scenario.frames * world.now.snr.size > MAX_VALUES:
        return None
    bounds = np.empty(len(listed))
    # A proof that leaves floating point gives way to the next. BLAS threads stall where the cores are busy.
    with np.errstate(all="ignore"), threadpool_limits(1):
        for index, seed in enumerate(listed):
            snr, events = _replay(world, int(seed), scenario.frames)
            found = (
                (prove(scenario, snr) for prove in proofs)
                if proofs
                else [queued.bound(scenario, snr, events)]
            )
            bounds[index] = next(filter(math.isfinite, found), math.inf)
    return bounds if np.isfinite(bounds).all() else None


def is_costly(scenario: Scenario) -> bool:
    """Whether the scenario's bound is the one for queues, which takes seconds for each episode."""
    if scenario.sliced or scenario.sites > 1:  # it knows neither slices' borders nor interference
        return False
    return not _plain(scenario) and scenario.penalty is None and queued.applies(scenario)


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
