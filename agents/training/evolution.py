"""Evolution strategies (Salimans et al. 2017): climbs the reward of whole episodes, with no critic.

Each environment runs its own copy of the actor, with noise on the weights. Copies come in pairs with opposite
noise, and a pair meets the same episode, so the episode's randomness cancels in their difference.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rrm_env.agents.policies import actor_output, actor_parameters
from rrm_env.agents.recipes.recipe import Evolution
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario

_LEAST_SIZE = 0.01  # of a layer's weights, so that one that starts at 0 can move
_MOST_DEVIATIONS = 2.5  # of one pair's difference


class _Acting(nn.Module):
    """A policy's actor as a module, whose weights `functional_call` can replace."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observations: Tensor) -> Any:
        return actor_output(self.policy, observations)


def evolve(
    policy: Any, scenario: Scenario, settings: Evolution, first_seed: int, first_generation: int = 0
) -> Iterator[int]:
    """Train a Stable-Baselines3 policy's actor, and yield the frames played in each generation as it ends."""
    pairs, batch = settings.pairs, Batch(scenario, 2 * settings.pairs)
    weights = {name: value.data for name, value in actor_parameters(policy).items() if "log_std" not in name}
    batch.reset(2 * list(range(first_seed, first_seed + pairs)))
    for generation in range(first_generation, settings.generations):
        noises = {
            name: torch.randn(pairs, *value.shape).to(value.device)
            * settings.noise
            * max(_size(value), _LEAST_SIZE)
            for name, value in weights.items()
        }
        copies = {f"policy.{name}": weights[name] + torch.cat([one, -one]) for name, one in noises.items()}
        rewards = _play(batch, _Acting(policy), copies)
        gains = torch.from_numpy(rewards[:pairs] - rewards[pairs:])
        if gains.any():
            gains = (gains / _size(gains)).clamp(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            step = settings.step * (1 - generation / settings.generations)
            direction = (gains / gains.norm()).float().to(policy.device)
            for name, noise in noises.items():
                weights[name] += step * torch.tensordot(direction, noise, dims=1)
        batch.reset([None] * batch.layout.envs)
        yield batch.layout.envs * scenario.frames


def _size(values: Tensor) -> float:
    return float(values.square().mean().sqrt())


def _play(batch: Batch, actor: _Acting, copies: dict[str, Tensor]) -> Floats:
    """The mean reward of each environment's episode, under its own weights."""
    act = torch.vmap(lambda own, seen: torch.func.functional_call(actor, own, seen, tie_weights=False))
    rewards, device = np.zeros(batch.layout.envs), actor.policy.device
    with torch.inference_mode():
        while batch.frames_left:
            of_sites = torch.as_tensor(batch.cell_observations(), device=device).view(
                batch.agents.envs, batch.agents.sites, -1
            )
            batch.step(batch.mode.from_network(act(copies, of_sites).flatten(0, 1).cpu().numpy()))
            rewards += batch.part_of_mean_reward()
    return rewards
