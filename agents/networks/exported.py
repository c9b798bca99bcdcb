"""A trained model as one torch module, from a cell's observation to its action, for any number of rows."""

from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from rrm_env.agents.models.predictor import Normalizer
from rrm_env.agents.policies import actor_output
from rrm_env.envs.scaling import MOST_DEVIATIONS, Scaling
from rrm_env.tasks.base.modes import ActionMode


class SavedActor(nn.Module):
    """The actor of a run folder, and `ActionMode.from_network` after it."""

    def __init__(self, policy: nn.Module, mode: ActionMode) -> None:
        super().__init__()
        self.policy, self._discrete_shape = policy, mode.shape if mode.choices else None
        self._row_choices = type(mode).choices if mode.outputs == "row" else 0

    def forward(self, observation: Tensor) -> Tensor:
        output: Tensor = actor_output(self.policy, observation)
        if self._discrete_shape is None:
            return output.clamp(-1, 1)
        if self._row_choices:
            return output.reshape(observation.shape[0], -1, self._row_choices).argmax(dim=-1)
        return output.reshape(observation.shape[0], *self._discrete_shape, -1).argmax(dim=-1)


class UserModel(nn.Module):
    """A Stable-Baselines3 policy's `predict`, after the `Scaling` of its rows and its `VecNormalize`."""

    def __init__(self, policy: Any, scaling: Scaling | None, normalizer: Normalizer | None) -> None:
        super().__init__()
        self.policy, self._scaling = policy, scaling
        # Each step is a centre, a spread and a limit.
        steps = [(scaling.centre, scaling.spread, MOST_DEVIATIONS)] if scaling else []
        steps += normalizer.standardisation() if normalizer else []
        self._steps = [
            (torch.tensor(centre).float(), torch.tensor(spread).float(), limit)
            for centre, spread, limit in steps
        ]

    def forward(self, observation: Tensor) -> Tensor:
        scaling, seen = self._scaling, observation
        if scaling:
            seen = seen.reshape(-1, len(scaling.centre))
        for centre, spread, limit in self._steps:
            seen = ((seen - centre) / spread).clamp(-limit, limit)
        action: Tensor = self.policy._predict(seen, deterministic=True)
        if scaling:
            action = action.reshape(observation.shape[0], -1)
            if scaling.levels and not scaling.are_choices:
                return action.float() * (2 / (scaling.levels - 1)) - 1
        return action.clamp(-1, 1) if isinstance(self.policy.action_space, spaces.Box) else action
