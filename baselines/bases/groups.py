"""What schedulers read of a scenario's groups: each user's deadline and target, and parameters by group."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tasks import built_in_scenarios


def deadline_frames(scenario: Scenario) -> Ints:
    """(K,) the frames within which each user's packets must be granted; 0 for none, as with a full buffer."""
    return np.array([scenario.frames_to_send(group) for group in scenario.members])


def utility_targets(scenario: Scenario) -> Floats:
    """(K,) the x above which each user's utility stops rising; inf for none."""
    return np.array([group.utility.target or math.inf for group in scenario.members])


def misnamed_group(scenario: Scenario, parameter: str, values: Mapping[str, float], kind: str) -> str | None:
    """An error message if a per-group parameter names a group that does not exist, and otherwise None.

    The tuned parameters of a built-in scenario are accepted even if an override has replaced its groups.
    """
    names = [group.name for group in scenario.groups]
    wrong = values.keys() - set(names)
    if not wrong or values in (tuned.get(parameter) for tuned in _built_in_parameters()):
        return None
    return f"{parameter}: {unknown(kind, min(wrong), names)}"


@functools.cache
def _built_in_parameters() -> list[dict[str, Any]]:
    return [tuned for name in built_in_scenarios() for tuned in load_scenario(name).baselines.values()]
