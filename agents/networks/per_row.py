"""Lets Stable-Baselines3's PPO train the shared network on per-user rewards.

An environment is still a cell. Its reward, value and log probability are vectors over the users, and the
buffer hands them to PPO's own update as one sample for each user.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor

from rrm_env.agents.networks.shared import UserCritic, mask_columns
from rrm_env.agents.policies import SharedPolicy
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Array

_MOST_DEVIATIONS = 1.25  # by which a value's target may differ from it. This acts as a Huber loss.


class PerUserPolicy(SharedPolicy):
    """`SharedPolicy` with a value and a log probability for each user. Its actor is the same."""

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        networks: Any = self.mlp_extractor
        networks.value_net = UserCritic(
            networks.policy_net.reader.inputs, Architecture(**self._shape["network"])
        )
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        means, values = self._means_and_values(obs)
        if not isinstance(self.action_space, spaces.Box):  # The largest logit plus Gumbel noise is a sample.
            noise = 0.0 if deterministic else -torch.empty_like(means).exponential_().log()
            actions = (means + noise).view(*values.shape, -1).argmax(dim=-1)
        else:
            actions = means if deterministic else means + self.log_std.exp() * torch.randn_like(means)
        return actions, values, self._log_probabilities(means, actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        means, values = self._means_and_values(obs)
        return values, self._log_probabilities(means, actions).flatten(), getattr(self, "log_std", None)

    def predict_values(self, obs: Any) -> Tensor:
        networks: Any = self.mlp_extractor
        values: Tensor = networks.value_net(networks.policy_net.reader(obs))
        return values

    def _means_and_values(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        networks: Any = self.mlp_extractor
        rows = networks.policy_net.reader(observations)
        return networks.policy_net.of_rows(rows, observations), networks.value_net(rows)

    def _log_probabilities(self, means: Tensor, actions: Tensor) -> Tensor:
        """Of each row's choice, or of a normal distribution, whose constant cancels in PPO's ratio."""
        if not isinstance(self.action_space, spaces.Box):
            of_choices = means.view(*actions.shape, -1).log_softmax(dim=-1)
            return of_choices.gather(-1, actions.long()[..., None])[..., 0]
        return -0.5 * ((actions - means) * (-self.log_std).exp()).square() - self.log_std


class PerUserBuffer(RolloutBuffer):
    """Stores each user as an environment of its own, and keeps the users of a frame together in a minibatch.

    It normalises the advantages, so PPO must not. Each UE slot has its own mean and deviation, because a
    voice user's advantages are far smaller than a video user's. A user with no data has no advantage.
    """

    def __init__(
        self, size: int, *cell_spaces: Any, n_envs: int, interface: Interface, **kwargs: Any
    ) -> None:
        self._users, self._backlogged = interface.rows, mask_columns(interface).get("backlogged")
        row, action = (spaces.Box(-1, 1, (space.shape[0] // self._users,)) for space in cell_spaces)
        super().__init__(size, row, action, n_envs=n_envs * self._users, **kwargs)

    def add(
        self, obs: Array, action: Array, reward: Any, episode_start: Array, value: Tensor, log_prob: Tensor
    ) -> None:
        rows, starts = obs.reshape(self.n_envs, -1), episode_start.repeat(self._users)
        super().add(rows, action, reward.cpu().numpy().ravel(), starts, value, log_prob.flatten())

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones.repeat(self._users))
        most = _MOST_DEVIATIONS * self.advantages.std()
        self.returns = self.values + self.advantages.clip(-most, most)
        advantages = self.advantages.reshape(-1, self._users)
        counted = np.ones_like(advantages)
        if self._backlogged is not None:
            counted = self.observations[..., self._backlogged].reshape(advantages.shape)
        count = counted.sum(axis=0).clip(min=1)
        centred = (advantages - (advantages * counted).sum(axis=0) / count) * counted
        self.advantages = centred / (np.sqrt(np.square(centred).sum(axis=0) / count) + 1e-8)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Minibatches of `batch_size` frames. Observations and actions are by frame, and the rest by user."""
        frames = self.buffer_size * self.n_envs // self._users
        arrays = self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns
        by_frame = [torch.from_numpy(array.reshape(frames, -1)) for array in arrays]
        for chosen in torch.split(torch.randperm(frames), batch_size or frames):
            observations, actions, *by_user = (
                tensor.index_select(0, chosen).to(self.device) for tensor in by_frame
            )
            yield RolloutBufferSamples(observations, actions, *(tensor.flatten() for tensor in by_user))
