"""The unit of work: a few episodes of one policy, or their bound, in one scenario."""

import contextlib
import random
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from rrm_env import baselines
from rrm_env.cell.limits import bytes_per_env
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import Episodes, Watcher, join, run_watched
from rrm_env.study.execution.serialisation import Serialised
from rrm_env.study.execution.user_code import describe_error, format_error
from rrm_env.study.policies import Builder, Player
from rrm_env.study.simulators import NS3, OURS
from rrm_env.study.wrapped import WrappedAgent
from rrm_env.tasks.base.observer import own_features
from rrm_env.world.logs import new_log_notes

EPISODES = 10
_MAX_BYTES = 2**29


@dataclass(frozen=True)
class Unit:
    """What a worker needs. `key` is a digest of all that the outcome depends on."""

    key: str
    scenario: Serialised[Scenario]
    builder: Serialised[Builder] | None  # None asks for the bound
    seeds: range
    simulator: str = OURS


@dataclass(frozen=True)
class Fault:
    """Why a unit has no result."""

    seed: int
    message: str
    traceback: str = ""


Outcome = Episodes | Floats | Fault  # the array is a bound for each episode, or empty if there is none


def cut(scenario: Scenario, seeds: range, simulator: str = OURS) -> list[range]:
    """The seeds of each unit. They never depend on the number of workers. ns-3 gains nothing from a batch."""
    size = 1 if simulator == NS3 else min(max(_MAX_BYTES // bytes_per_env(scenario), 1), EPISODES)
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def run_unit(
    scenario: Serialised[Scenario], builder: Serialised[Builder] | None, seeds: range, simulator: str = OURS
) -> Outcome:
    """Do the work. If it raises, find the first seed that raises alone."""
    # One thread sums in one order, wherever this runs. A policy's prints must stay out of `--json`.
    with threadpool_limits(1), contextlib.redirect_stdout(sys.stderr):
        outcome = _attempt(scenario, builder, seeds, simulator)
        if isinstance(outcome, Fault) and len(seeds) > 1:
            alone = (_attempt(scenario, builder, range(seed, seed + 1), simulator) for seed in seeds)
            together = f"only in one batch with seeds {seeds[0]} to {seeds[-1]}: {outcome.message}"
            fallback = Fault(seeds[0], together, outcome.traceback)
            return next((one for one in alone if isinstance(one, Fault)), fallback)
        return outcome


def _attempt(
    packed: Serialised[Scenario], builder: Serialised[Builder] | None, seeds: range, simulator: str = OURS
) -> Outcome:
    try:
        scenario = packed.open()
        new_log_notes(scenario)  # which the process that started the work has shown
        if builder is None:
            return _bound(scenario, seeds)
        with seeded(seeds[0]):
            player = builder.open()(scenario)
        # A user's function that mixes cells by mistake must still give what a single environment gives.
        calls_functions = scenario.penalty is not None or callable(scenario.cost) or own_features(scenario)
        alone = player._plays_alone or bool(calls_functions)
        return join(
            [
                play(scenario, player, batch, None, simulator)
                for batch in ([[s] for s in seeds] if alone else [seeds])
            ]
        )
    except (Exception, SystemExit) as error:
        return Fault(seeds[0], describe_error(error), format_error(error))


def play(
    scenario: Scenario,
    player: Player,
    seeds: Sequence[int],
    watch: Watcher | None = None,
    simulator: str = OURS,
) -> Episodes:
    """A batch of episodes, with the global random generators seeded. A wrapped agent plays only one."""
    with seeded(seeds[0]):
        if isinstance(player, WrappedAgent):
            episodes = player.play(seeds[0], watch, simulator)
        else:
            episodes = run_watched(scenario, player, seeds, watch, simulator)
    if not np.isfinite(episodes.reward).all():
        raise ValueError("the episode's reward is not finite")
    return episodes


def _bound(scenario: Scenario, seeds: range) -> Floats:
    bounds = baselines.bound(scenario, list(seeds))
    return np.zeros(0) if bounds is None else np.asarray(bounds, np.float64)


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, which a user's policy may draw from, and then put them back."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
