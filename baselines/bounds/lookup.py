"""Finds the upper bound that a scenario's task offers."""

import pkgutil
from collections.abc import Iterable
from typing import Any

from rrm_env.baselines.bounds.episodes import Bound
from rrm_env.baselines.registry import open_scenario
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import seeds_of
from rrm_env.tasks.base.task import task_of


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
    found = _bound_of(scenario)
    return None if found is None else found.of_seeds(listed)


def is_costly(scenario: Scenario) -> bool:
    """Whether the scenario has a bound that takes seconds for each episode."""
    found = _bound_of(scenario)
    return found is not None and found.costly


def _bound_of(scenario: Scenario) -> Bound | None:
    path = task_of(scenario.action).bound
    found: Bound | None = None if path is None else pkgutil.resolve_name(path)(scenario)
    return found
