"""Runs the actor of a Stable-Baselines3 policy, and rebuilds one from its saved weights."""

from collections.abc import Mapping
from typing import Any

import torch

from rrm_env.agents.policies import actor_output, is_actors, policy_for
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import action_mode, observer_of


class Greedy:
    """A Stable-Baselines3 policy's action without noise. It needs neither masks nor a recurrent state."""

    def __init__(self, policy: Any, scenario: Scenario) -> None:
        self._policy, self._mode = policy, action_mode(scenario)

    def __call__(self, observations: Singles, *_: Any) -> Array:
        with torch.inference_mode():
            return self._mode.from_network(actor_output(self._policy, torch.from_numpy(observations)).numpy())


def rebuilt(algo: str, network: Architecture, weights: Mapping[str, Array], scenario: Scenario) -> Greedy:
    """A saved actor at the size of a scenario."""
    kind, keywords = policy_for(algo, network, Interface.of(scenario))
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
    return Greedy(policy, scenario)
