"""Turns each way of naming a policy into one that can be built for any scenario, on any worker."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rrm_env import baselines
from rrm_env.agents.models.saved import Agent as SavedAgent
from rrm_env.agents.models.saved import load_agent
from rrm_env.agents.models.user_agent import Agent
from rrm_env.baselines import Policy
from rrm_env.baselines.registry import build, policy_class
from rrm_env.names import unknown
from rrm_env.scenario.overrides import Data, parse
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark.cases import distinct, split_list
from rrm_env.study.execution.serialisation import Serialised
from rrm_env.study.execution.user_code import load_object
from rrm_env.study.function_policy import FunctionPolicy
from rrm_env.study.simulators import NS3
from rrm_env.study.wrapped import WrappedAgent

Player = Policy | WrappedAgent
Builder = Callable[[Scenario], Player]


@dataclass(frozen=True)
class Candidate:
    """A policy in a benchmark."""

    label: str
    builder: Serialised[Builder]
    digest: str  # of its code, parameters and weights
    argument: str | None = None  # how the command line names it
    family: str | None = None  # shared by agents that differ only in their training seed
    seed: int | None = None
    sequential: bool = False  # whether its wrappers may carry state from one episode to the next
    trained_on: Sequence[int] = ()  # the seeds of the test episodes that its training played
    knows_all_gains: bool = False

    def policy(self, scenario: Scenario) -> Policy:
        """A fresh copy that decides from reports."""
        player = self.builder.open()(scenario)
        if isinstance(player, WrappedAgent):
            raise ValueError(
                f"{self.label} acts only through its wrappers, so only bench and rollout take it"
            )
        return player


def candidates(policies: Any) -> list[Candidate]:
    """One policy, several, or a dict of names to policies, each under a label of its own."""
    if isinstance(policies, Mapping):
        found = [replace(candidate(policy), label=str(name)) for name, policy in policies.items()]
    else:
        several = isinstance(policies, Iterable) and not isinstance(policies, str) and not callable(policies)
        listed = [candidate(policy) for policy in (policies if several else [policies])]
        found = list({(one.label, one.digest): one for one in listed}.values())
    if not found:
        raise ValueError("no policy was given; leave policies out to run every baseline that fits")
    labels = distinct([one.label for one in found])
    return [replace(one, label=label) for one, label in zip(found, labels, strict=True)]


def candidate(policy: Any) -> Candidate:
    """A baseline's name, a run folder, a .zip, `module:function`, a function, `Policy`, model or `Agent`."""
    if isinstance(policy, os.PathLike):
        return _model_file(os.fspath(policy)) if Path(policy).suffix == ".zip" else _saved(os.fspath(policy))
    if not isinstance(policy, str):
        return _of_object(policy)
    if re.search(r"\.zip(:\w+=.*)?$", policy) and not Path(policy).is_dir():
        return _model_file(policy)
    name, colon, rest = policy.partition(":")
    if name == NS3:  # whose own schedulers have names such as ns3:pf
        scheduler, _, rest = rest.partition(":")
        name = f"{NS3}:{scheduler}"
        return _of(policy, _baseline(name, parse(split_list(rest)) if rest else {}), policy)
    if policy in baselines.names():
        return _of(policy, _baseline(policy, {}), policy, policy_class(policy))
    if Path(policy).is_dir():
        return _saved(policy)
    if colon and "=" in rest and ".py:" not in policy:
        return _of(policy, _baseline(name, parse(split_list(rest))), policy, policy_class(name))
    if colon and not any(slash in policy.rpartition(":")[2] for slash in "/\\"):
        return replace(_of_object(load_object(policy)), label=policy, argument=policy)
    if policy.endswith(".py"):
        raise ValueError(f"name the function too, as in {policy}:my_scheduler")
    if len(Path(policy).parts) > 1 or Path(policy).exists():
        return _saved(policy)
    raise ValueError(unknown("policy", policy, baselines.names()))


def _of(label: str, builder: Builder, argument: str | None = None, kind: type[Policy] = Policy) -> Candidate:
    serialised = Serialised(builder)
    return Candidate(label, serialised, serialised.digest, argument, knows_all_gains=kind.knows_all_gains)


def _baseline(name: str, parameters: Data) -> Builder:
    kind = policy_class(name)
    if kind.__module__.startswith("rrm_env."):
        return partial(baselines.make, name, **parameters)
    return partial(build, kind, name, parameters)  # a worker's registry lacks the user's own


def _saved(folder: str) -> Candidate:
    if not Path(folder).is_dir():
        raise ValueError(f"{folder} is not a run folder; `rrm train --out FOLDER` makes one")
    agent = load_agent(folder)
    return Candidate(folder, Serialised(agent.policy), agent.digest, folder, agent.family, agent.seed)


def _model_file(argument: str) -> Candidate:
    """`model.zip`, or `model.zip:normalizer=FILE,wrap=module:function`."""
    stem, _, rest = argument.partition(".zip:")
    settings = dict(one.partition("=")[::2] for one in split_list(rest)) if rest else {}
    if wrong := [key for key in settings if key not in ("normalizer", "wrap")]:
        raise ValueError(f"{argument}: {unknown('setting', wrong[0], ['normalizer', 'wrap'])}")
    path, normalizer = f"{stem}.zip" if rest else argument, settings.get("normalizer")
    wrap = load_object(settings["wrap"]) if "wrap" in settings else None
    agent = Agent(path, wrap, False if str(normalizer).lower() == "false" else normalizer)
    return replace(_of_object(agent), argument=argument)


def _of_object(policy: Any) -> Candidate:
    label = getattr(policy, "__name__", type(policy).__name__)
    if isinstance(policy, Policy):
        return _of(label, partial(_from_instance, policy), kind=type(policy))
    if isinstance(policy, type):
        if issubclass(policy, Policy):
            return _of(label, partial(build, policy, label, {}), kind=policy)
    elif isinstance(policy, SavedAgent):
        return replace(
            _of(policy.card.scenario + " agent", policy.policy), family=policy.family, seed=policy.seed
        )
    elif isinstance(policy, Agent) or hasattr(policy, "predict"):
        agent = policy if isinstance(policy, Agent) else Agent(policy)
        one = _of(agent.name, agent.policy if agent.wrap is None else partial(WrappedAgent, agent))
        return replace(one, sequential=agent.wrap is not None, trained_on=agent.trained_on)
    elif callable(policy):
        return _of(label, partial(FunctionPolicy, function=policy))
    raise ValueError(
        f"{policy!r:.60} is not a policy; give a baseline's name, a run folder, a function of a report or an "
        "observation, a Policy or a subclass of it, a model with predict(), or an Agent"
    )


def _from_instance(policy: Policy, scenario: Scenario) -> Policy:
    own, given = ((one.users, one.cell.subchannels) for one in (policy.scenario, scenario))
    if own != given:
        raise ValueError(
            f"this {type(policy).__name__} was made for (users, subchannels) = {own}, but {scenario.name} "
            f"has {given}; pass its class or its name, to have one made for each scenario"
        )
    return policy
