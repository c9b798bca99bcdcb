"""The baselines by name, and which of them fit a scenario."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError

from rrm_env.baselines.access import scenario_of
from rrm_env.baselines.policy import Policy
from rrm_env.names import unknown
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import explain
from rrm_env.tasks.base.task import task_of, tasks

P = TypeVar("P", bound=type[Policy])

# A class, or the path of one that is imported when first asked for
_POLICIES: dict[str, type[Policy] | str] = {}

# The paths of the policies that run only in another simulator, and so are not listed
ELSEWHERE = {
    "ns3:pf": "rrm_env.ns3.policies:ProportionalFair",
    "ns3:rr": "rrm_env.ns3.policies:RoundRobin",
    "ns3:pss": "rrm_env.ns3.policies:PrioritySet",
    "ns3:cqa": "rrm_env.ns3.policies:ChannelAndQosAware",
}


def register(name: str) -> Callable[[P], P]:
    """A class decorator that makes a `Policy` a baseline."""

    def add(policy: P) -> P:
        old = _POLICIES.get(name, policy)  # running a notebook's cell again defines the same class anew
        if isinstance(old, str) or (old.__module__, old.__qualname__) != (
            policy.__module__,
            policy.__qualname__,
        ):
            raise ValueError(f"a baseline named {name!r} is already registered")
        _POLICIES[name] = policy
        return policy

    return add


def register_path(name: str, path: str) -> None:
    """Register "module:Class" without importing it."""
    _POLICIES[name] = path


def import_baselines_of_tasks() -> None:
    """Let each task register its baselines. A task may itself have been registered late."""
    for task in tasks():
        if task.baselines:
            importlib.import_module(task.baselines)


def policy_class(name: str) -> type[Policy]:
    """The class behind a name."""
    if name not in _POLICIES:
        import_baselines_of_tasks()
    if (entry := _POLICIES.get(name) or ELSEWHERE.get(name)) is None:
        raise ValueError(unknown("baseline", name, [*_POLICIES, *ELSEWHERE]))
    found: type[Policy] = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    return found


def names(env: Any = None) -> list[str]:
    """Every baseline, or those that fit an environment or scenario."""
    import_baselines_of_tasks()
    if env is None:
        return list(_POLICIES)
    scenario = open_scenario(env)
    task, fitting = task_of(scenario.action), []
    for name in _POLICIES:
        policy = policy_class(name)
        of_another_task = policy.__module__.startswith("rrm_env.") and policy.__module__ != task.baselines
        unlisted = policy.every_frame and of_another_task and not task.lists_schedulers
        if not unlisted and unmet_need(policy, scenario) is None:
            fitting.append(name)
    return fitting


def summary(name: str) -> str:
    """A baseline in one line."""
    return (policy_class(name).__doc__ or "").strip().partition("\n")[0].rstrip(".")


def unmet_need(policy: type[Policy], scenario: Scenario) -> str | None:
    """What a scheduler needs and the scenario lacks, or None if it fits."""
    return next(filter(None, (need(scenario) for need in policy.needs)), None)


def make(name: str | type[Policy], env: Any, /, **parameters: Any) -> Policy:
    """A baseline, by its name or its class, for an environment, a scenario or a scenario's name.

    Its parameters are the keywords, over the scenario's `baselines.<name>`, over its defaults. The open
    scenarios hold tuned parameters there, and `print(policy)` shows those in use.
    """
    scenario = open_scenario(env)
    if isinstance(name, type):
        return build(name, name.__name__, parameters, scenario)
    return build(policy_class(name), name, parameters, scenario)


def build(policy: type[Policy], name: str, parameters: dict[str, Any], scenario: Scenario) -> Policy:
    """`make` for a class and the name under which the scenario lists its parameters."""
    if (lack := unmet_need(policy, scenario)) is not None:
        raise ValueError(
            f"{name} does not fit {scenario.name}: it needs {lack}. These do: {', '.join(names(scenario))}"
        )
    values = {**scenario.baselines.get(name, {}), **parameters}
    try:
        checked = policy.Parameters(**values)
    except ValidationError as error:
        raise ValueError(f"baseline {name}: {explain(error)}") from None
    # A user's unregistered class need not take `parameters`.
    return policy(scenario, checked) if values or name in _POLICIES else policy(scenario)


def open_scenario(env: Any) -> Scenario:
    """The scenario of an environment, a name or a path."""
    return load_scenario(env) if isinstance(env, str) or hasattr(env, "__fspath__") else scenario_of(env)
