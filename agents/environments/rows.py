"""The interface of an agent that acts for one row of the observation, such as one user."""

import os
from typing import Any

import numpy as np
from gymnasium import spaces

from rrm_env import baselines, seeds
from rrm_env.agents.environments.signals import check_row_rewards
from rrm_env.agents.models.files import load_model
from rrm_env.envs.batch import Batch
from rrm_env.envs.interface import Interface
from rrm_env.envs.record import TrainingRecord
from rrm_env.envs.scaling import Scaling
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import task_of

_LEAST_SPREAD = 0.03  # so that a feature that hardly varies is not blown up
_SAMPLE_ENVS, _SAMPLE_STEPS = 16, 300


def measured_interface(scenario: Scenario, levels: int | None) -> Interface:
    """With the statistics of a few fixed training episodes, under the task's `guide` or the reference."""
    credit = task_of(scenario.action).credit
    check_row_rewards(scenario)
    interface = Interface.of(scenario, credit.feature_changes(scenario))
    if choices := interface.mode.choices:
        if levels not in (None, choices):
            raise ValueError(f"action='{scenario.action}' is already discrete, so leave levels out")
        levels = choices
    name = task_of(scenario.action).guide or scenario.reference
    guide = baselines.make(name if name in baselines.names(scenario) else "round-robin", scenario)
    batch, rows, step = Batch(interface.applied_to(scenario), _SAMPLE_ENVS), [], 0
    episodes = range(seeds.for_training(0), seeds.for_training(0) + _SAMPLE_ENVS)
    batch.reset(episodes)
    guide.reset(episodes)
    while batch.frames_left and step < _SAMPLE_STEPS:
        report = batch.simulator.report(batched=True)
        if step % 4 == 0:
            rows.append(batch.observations[batch.observer.rows_in_use(report)])
        batch.step(guide.allocate(report))
        step += 1
    seen = np.concatenate(rows)
    seen = seen if len(seen) else batch.observations[0]
    scaling = Scaling(seen.mean(axis=0), seen.std(axis=0).clip(min=_LEAST_SPREAD), levels)
    return interface.model_copy(update={"scaling": scaling})


def interface_like(like: Any) -> Interface:
    """That of an environment of rows, of a model that was trained on one, or of the model's file."""
    if isinstance(like, str | os.PathLike):
        like = load_model(like)
    record = TrainingRecord.of(getattr(like, "single_action_space", getattr(like, "action_space", None)))
    if record is None or (interface := record.interface).scaling is None:
        raise ValueError(f"like must be a PerUserEnv, or a model from make_training_env, not {like!r:.60}")
    return interface


def row_spaces(interface: Interface, scaling: Scaling) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """One row's observation and action. The bounds follow the scaling, so a model refuses any other."""
    reach = np.ones_like(scaling.centre)
    reach[[interface.features.index(name) for name in interface.own_features]] = np.inf
    low, high = scaling.observations(np.stack([-reach, reach]))
    margin = np.float32(interface.weight_range / 100)  # so that another range is refused too
    action: Any = spaces.Discrete(scaling.levels) if scaling.levels else spaces.Box(-1, 1, (1,), np.float32)
    return spaces.Box(low - margin, high + margin, dtype=np.float32), action
