"""Behaviour cloning and DAgger, from any baseline."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from rrm_env.agents.networks.actor import Greedy
from rrm_env.agents.networks.shared import LARGEST_PART
from rrm_env.agents.policies import actor_output, actor_parameters
from rrm_env.agents.recipes.recipe import Imitation
from rrm_env.agents.training.device import can_fuse
from rrm_env.baselines.policy import Policy
from rrm_env.envs.batch import Batch
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.base.task import action_mode

_MAX_VALUES = 2**28  # kept of the labelled observations, the newest first: 1 GiB
_HUBER = 0.02  # errors above this count linearly, so that a sharp threshold is not blurred


class Labelled(NamedTuple):
    observations: Tensor
    actions: Tensor  # the expert's
    backlogged: Tensor  # (frames, K)


def imitate(
    policy: Any,
    expert: Policy,
    scenario: Scenario,
    settings: Imitation,
    first_seed: int,
    first_round: int = 0,
) -> Iterator[int]:
    """Train a Stable-Baselines3 policy's actor, and yield the frames labelled in each round as it ends."""
    frames = min(scenario.frames, settings.episode_frames or scenario.frames, settings.frames)
    batch = Batch(scenario, math.ceil(settings.frames / settings.rounds / frames))
    device = policy.device
    optimizer = torch.optim.Adam(actor_parameters(policy).values(), fused=can_fuse(device))
    updates, data = math.ceil(settings.updates / settings.rounds), None
    batch.reset(range(first_seed, first_seed + batch.layout.envs))
    expert.reset(range(first_seed, first_seed + batch.layout.envs))
    for number in range(first_round, settings.rounds):
        fresh = _label(batch, expert, Greedy(policy, action_mode(scenario)) if number else None, frames)
        batch.reset([None] * batch.layout.envs)
        keep = max(_MAX_VALUES // fresh.observations.shape[1], 1)
        data = (
            Labelled(*(torch.cat(parts)[:keep] for parts in zip(fresh, data, strict=True))) if data else fresh
        )
        for update in range(updates):
            progress = (number + update / updates) / settings.rounds
            optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 + math.cos(math.pi * progress)) / 2
            rows = torch.randint(len(data.actions), (settings.batch,))
            observations, actions, backlogged = (column[rows].to(device) for column in data)
            output = actor_output(policy, observations)
            optimizer.zero_grad()
            loss: Any = _loss(batch.mode, output, actions, backlogged)
            loss.backward()
            optimizer.step()
        yield batch.layout.envs * frames


def _label(batch: Batch, expert: Policy, learner: Greedy | None, frames: int) -> Labelled:
    """Run the learner, or without one the expert, and note what the expert does at each step."""
    steps = []
    while batch.scenario.frames - batch.frames_left < frames:
        observations, report = batch.cell_observations(), batch.simulator.report(batched=True)
        actions = expert.action(batch.scenario, report)
        backlogged = (report.queue > 0).reshape(len(observations), -1, batch.scenario.users).any(axis=1)
        steps.append((observations, actions, backlogged))
        batch.step(learner(observations) if learner else actions)
    return Labelled(*(torch.from_numpy(np.concatenate(column)) for column in zip(*steps, strict=True)))


def _loss(mode: ActionMode, output: Tensor, actions: Tensor, backlogged: Tensor) -> Tensor:
    """Counts only what the cell would notice: not a common shift of weights, nor a common scale of shares."""
    if mode.choices:
        return functional.cross_entropy(output.reshape(actions.numel(), -1), actions.flatten())
    counted, lowest, drift = torch.ones_like(actions), actions <= -1, output.new_zeros(())
    if mode.invariance == "shift":
        counted = backlogged.float()
        inside = counted * ~lowest
        shift = ((output - actions) * inside).sum(dim=1, keepdim=True) / inside.sum(
            dim=1, keepdim=True
        ).clamp(min=1)
        error, drift = output - actions - shift, shift.square().mean()
    elif mode.invariance == "scale":
        parts, wanted = (output + 1) / 2, (actions + 1) / 2
        size = parts.clamp(min=0).sum(dim=1, keepdim=True) + 1e-3
        error = (parts / size - wanted / (wanted.sum(dim=1, keepdim=True) + 1e-9)) * actions.shape[1] / 2
        counted = counted * backlogged.any(dim=1, keepdim=True)
        drift = (parts.max(dim=1).values - LARGEST_PART).square().mean() + 100 * (parts - 1).clamp(
            min=0
        ).square().mean()
    else:
        error = torch.where(actions >= 1, (output - actions).clamp(max=0), output - actions)
    error = torch.where(lowest, error.clamp(min=0), error)  # the cell clips what is lower still
    misses = functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=_HUBER)
    return (misses * counted).sum() / counted.sum().clamp(min=1) + 0.01 * drift
