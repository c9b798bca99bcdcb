"""Runs the actor of a Stable-Baselines3 policy, and rebuilds one from its saved weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from rrm_env.agents.networks.one_cell import OneCellActor
from rrm_env.agents.policies import actor_output, is_actors, policy_for
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.tasks.base.modes import ActionMode


class Greedy:
    """A Stable-Baselines3 policy's action without noise. It needs neither masks nor a recurrent state."""

    def __init__(self, policy: Any, mode: ActionMode, one_cell: OneCellActor | None = None) -> None:
        self.policy, self._mode, self._one_cell = policy, mode, one_cell
        self._device = policy.device

    def __call__(self, observations: Singles, *_: Any) -> Array:
        if self._one_cell and len(observations) == 1:
            return self._mode.from_network(self._one_cell(observations))
        with torch.inference_mode():
            output = actor_output(self.policy, torch.as_tensor(observations, device=self._device))
            return self._mode.from_network(output.cpu().numpy())


def rebuilt(
    algo: str, network: Architecture, weights: Mapping[str, Array], interface: Interface, mode: ActionMode
) -> Greedy:
    """A saved actor at the size of an interface and its action mode."""
    kind, keywords = policy_for(algo, network, interface)
    build: Any = kind
    with torch.random.fork_rng():  # loading leaves the caller's random numbers alone
        policy = build(
            spaces.Box(-1, 1, (interface.rows * interface.width,), np.float32), mode.space, float, **keywords
        )
    shapes = {name: tuple(tensor.shape) for name, tensor in policy.state_dict().items() if is_actors(name)}
    for name in sorted(shapes.keys() | weights.keys()):
        stored = weights[name].shape if name in weights else None
        if stored != shapes.get(name):
            raise ValueError(
                f"the weights do not match agent.json: {name} is {stored}, not {shapes.get(name)}"
            )
    policy.load_state_dict({name: torch.tensor(values) for name, values in weights.items()}, strict=False)
    is_usual = OneCellActor.covers(algo, network, interface)
    return Greedy(policy, mode, OneCellActor(network, weights, interface) if is_usual else None)
