"""Runs a neural network as a `Policy`, from the report alone."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from rrm_env.agents.interface import Interface
from rrm_env.agents.policies import actor_output, is_actors, policy_for
from rrm_env.agents.saved import Card
from rrm_env.agents.user_agent import Agent
from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report
from rrm_env.envs.actions import action_mode
from rrm_env.envs.observations import observer_of
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.scenario import Scenario


class NetworkPolicy(ActingPolicy):
    """Observes as the environment would, and asks `predict` for the actions."""

    def __init__(self, scenario: Scenario, predict: Callable[[Singles], Array]) -> None:
        super().__init__(scenario)
        self._predict, self._observer = predict, observer_of(scenario)

    def choose(self, report: Report) -> Array:
        actions = self._predict(self._observer.of_report(report))
        if not np.isfinite(actions).all():
            raise ValueError("the network's action is NaN or infinite")
        return actions


class Greedy:
    """A Stable-Baselines3 policy's action without noise."""

    def __init__(self, policy: Any, scenario: Scenario) -> None:
        self._policy, self._mode = policy, action_mode(scenario)

    def __call__(self, observations: Singles) -> Array:
        with torch.inference_mode():
            return self._mode.from_network(actor_output(self._policy, torch.from_numpy(observations)).numpy())


def model_policy(model: Any, env: Any) -> Policy:
    """A Stable-Baselines3 model as a policy, for an environment with the spaces that it was trained on.

    The model gets action masks and its recurrent state if it takes them. One that still has the
    `VecNormalize` of its training sees observations through it. For wrappers or saved statistics, use
    `rrm_env.study.Agent`.
    """
    return Agent(model).policy(env)


def agent_policy(card: Card, weights: Mapping[str, Array], scenario: Scenario) -> Policy:
    """Rebuild a saved actor at the size of a scenario."""
    kind, keywords = policy_for(card.algo, card.network, Interface.of(scenario))
    build: Any = kind
    with torch.random.fork_rng():  # loading leaves the caller's random numbers alone
        policy = build(observer_of(scenario).space, action_mode(scenario).space, float, **keywords)
    shapes = {name: tuple(tensor.shape) for name, tensor in policy.state_dict().items() if is_actors(name)}
    for name in sorted(shapes.keys() | weights.keys()):
        stored = weights[name].shape if name in weights else None
        if stored != shapes.get(name):
            raise ValueError(
                f"the weights do not match agent.json: {name} is {stored}, not {shapes.get(name)}"
            )
    policy.load_state_dict({name: torch.tensor(values) for name, values in weights.items()}, strict=False)
    return NetworkPolicy(scenario, Greedy(policy, scenario))
