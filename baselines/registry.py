"""The baselines by name, and which of them fit a scenario."""

import pkgutil
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError

from rrm_env.baselines.policy import Policy, scenario_of
from rrm_env.names import unknown
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import explain

P = TypeVar("P", bound=type[Policy])

# A class, or the path of one that is imported when first asked for
_POLICIES: dict[str, type[Policy] | str] = {}


def register(name: str) -> Callable[[P], P]:
    """A class decorator that makes a `Policy` a baseline."""

    def add(policy: P) -> P:
        if name in _POLICIES:
            raise ValueError(f"a baseline named {name!r} is already registered")
        _POLICIES[name] = policy
        return policy

    return add


def register_path(name: str, path: str) -> None:
    """Register "module:Class" without importing it."""
    _POLICIES[name] = path


def policy_class(name: str) -> type[Policy]:
    """The class behind a name."""
    if name not in _POLICIES:
        raise ValueError(unknown("baseline", name, _POLICIES))
    entry = _POLICIES[name]
    found: type[Policy] = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    return found


def names(env: Any = None) -> list[str]:
    """Every baseline, or those that fit an environment or scenario."""
    if env is None:
        return list(_POLICIES)
    scenario = open_scenario(env)
    return [name for name in _POLICIES if misfit(name, scenario) is None]


def summary(name: str) -> str:
    """A baseline in one line."""
    return (policy_class(name).__doc__ or "").strip().partition("\n")[0].rstrip(".")


def misfit(name: str, scenario: Scenario) -> str | None:
    """What a baseline needs and the scenario lacks, or None if it fits."""
    return next(filter(None, (need(scenario) for need in policy_class(name).needs)), None)


def make(name: str, env: Any, /, **parameters: Any) -> Policy:
    """A baseline for an environment, a scenario or a scenario's name.

    Its parameters are the keywords, over the scenario's `baselines.<name>`, over its defaults.
    """
    scenario, policy = open_scenario(env), policy_class(name)
    if (lack := misfit(name, scenario)) is not None:
        raise ValueError(
            f"{name} does not fit {scenario.name}: it needs {lack}. These do: {', '.join(names(scenario))}"
        )
    try:
        checked = policy.Parameters(**{**scenario.baselines.get(name, {}), **parameters})
    except ValidationError as error:
        raise ValueError(f"baseline {name}: {explain(error)}") from None
    return policy(scenario, checked)


def open_scenario(env: Any) -> Scenario:
    """The scenario of an environment, a name or a path."""
    return load_scenario(env) if isinstance(env, str) or hasattr(env, "__fspath__") else scenario_of(env)
