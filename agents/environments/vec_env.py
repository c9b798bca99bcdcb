"""The training environment as a Stable-Baselines3 `VecEnv`."""

import inspect
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rrm_env.agents.environments.per_user import PerUserEnv
from rrm_env.agents.environments.signals import MOST_REWARD
from rrm_env.agents.environments.training_env import TrainingEnv
from rrm_env.agents.recipes.layers import task_recipe
from rrm_env.envs.info import info_of, row_of
from rrm_env.envs.single import BatchShell, CellEnv, checked_render_mode, pictures_of
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.seeds import for_training, seeds_of
from rrm_env.tasks.base.task import action_mode, task_of

_SAMPLE_ENVS = 16


class VecEnvAdapter(BatchShell, VecEnv):
    """Each agent of a `TrainingEnv` is one environment of the `VecEnv`.

    An agent that has a whole environment to itself gets that environment's `info`, unless `with_info` is
    False. Any other gets only its cell's `cost`, if the scenario has one. The `episode` that a `Monitor`
    would add holds the scenario's own reward, once for each environment.
    """

    render_mode: str | None = None

    def __init__(self, env: TrainingEnv, with_info: bool = True, device: torch.device | None = None) -> None:
        self._device = device
        self._env, self._batch, self.num_envs = env, env.batch, env.count
        self._whole_envs = env.per_env == 1 and not env.of_rows
        self._with_info = with_info and self._whole_envs
        super().__init__(env.count, env.observation_space, env.action_space)
        self.metadata = {**CellEnv.metadata, **self.metadata}
        self._returns, self._made_s = np.zeros(env.envs), time.time()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset, and return them: one for each cell."""
        if seed is not None and not self._env.of_rows and _called_from(BaseAlgorithm.set_random_seed):
            seed = for_training(seed)
        return super().seed(seed)

    def reset(self) -> Singles:
        """Start an episode in every cell, with what `set_options` gave. Observations are (cells, size)."""
        env, seeds = self._env, self._seeds
        seeds = env.training_seeds(seeds[0]) if env.of_rows else seeds_of(seeds[: env.envs], env.envs)
        observations = self._begin(seeds, self._options[:: env.per_env])
        self._reset_seeds()
        self._reset_options()
        return observations

    def _begin(self, seeds: Sequence[int | None], options: Sequence[dict[str, Any]] = ()) -> Singles:
        observations, self._returns[:] = self._env.reset(seeds, options), 0
        if self._with_info:
            self.reset_infos = self._batch.reset_infos()
        self._batch.record.note_observation(observations[0])
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep one action for each cell, or an `Allocation`, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one step. Returns observations (cells, size), rewards (cells,), end flags and infos."""
        batch, (observations, rewards, left) = self._batch, self._env.step(self._actions)
        self._returns += batch.results.reward.clip(-MOST_REWARD, MOST_REWARD)
        infos, ended = self._infos(), left | (not batch.frames_left)
        for agent in np.flatnonzero(ended):
            infos[agent]["terminal_observation"] = observations[agent].copy()
            infos[agent]["TimeLimit.truncated"] = not left[agent]
        if batch.frames_left:
            batch.record.note_observation(observations[0])
        else:
            self._add_totals(infos[:: self._env.per_env])
            observations = self._begin([None] * self._env.envs)
        # At a time limit, PPO adds a tensor to a vector of rewards, which must then be one on its device.
        given: Any = torch.as_tensor(rewards, device=self._device) if rewards.ndim > 1 else rewards
        return observations, given, ended, infos

    def _infos(self) -> list[dict[str, Any]]:
        if not self._with_info:
            if (costs := self._env.costs()) is not None:
                return [{"cost": cost} for cost in costs.tolist()]
            return [{} for _ in range(self.num_envs)]
        batch = self._batch
        infos = list(map(info_of, batch.results.per_user.copy(), batch.results.power_w.tolist()))
        if batch.has_extra_info:
            extra = batch.extra_info()
            for env, info in enumerate(infos):
                info |= row_of(extra, env)
        return infos

    def _add_totals(self, infos: list[dict[str, Any]]) -> None:
        """Add the results of each environment's episode to the `info` of its first agent."""
        metrics = self._batch.metrics() if self._with_info else {}
        seconds = round(time.time() - self._made_s, 6)
        for env, info in enumerate(infos):
            info["episode"] = {"r": self._returns[env].item(), "l": self.scenario.steps, "t": seconds}
            if metrics:
                info["metrics"] = row_of(metrics, env)

    def close(self) -> None:
        """There is nothing to release."""

    def has_attr(self, attr_name: str) -> bool:
        """Whether `get_attr` knows a name. `report` counts even before the first reset."""
        return hasattr(type(self), attr_name) or attr_name in vars(self)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the batch, once for each cell."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Always raises a ValueError, because the cells have no attributes of their own."""
        raise ValueError(f"cannot set {attr_name!r}: the cells of a batch share one frozen scenario")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Each cell's `action_masks`, which is the only method that it has."""
        if method_name != "action_masks":
            raise ValueError(f"the cells of a batch have no method {method_name!r}; only action_masks")
        return list(self.action_masks().reshape(self.num_envs, -1)[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """True for `Monitor` alone, where every info holds `episode`, which `evaluate_policy` then uses.

        `VecMonitor` asks the same question only to warn of two monitors, and is told False.
        """
        monitored = self._whole_envs and wrapper_class.__name__ == "Monitor"
        monitored = monitored and not _called_from(VecMonitor.__init__)
        return [monitored for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        """Each cell's last frame, as a (480, 720, 3) uint8 picture."""
        return pictures_of(self._batch)


class CellVecEnv(VecEnvAdapter):
    """`num_envs` cells in one compiled call, on `threads` cores. Keywords override the scenario.

    As Stable-Baselines3 expects, the step that ends the episodes also starts the next ones, and its infos
    hold `terminal_observation`, `TimeLimit.truncated` and, as `Monitor` would add, `episode`.

    Given `seed=s` or `seed(s)`, cell i plays the episode of `env.reset(seed=s + i)`, which `bench` scores.
    The seed of an algorithm, as in `PPO(..., seed=s)`, leads instead to episodes that no benchmark has.
    """

    trains_on_training_seeds = True  # an algorithm's seed does; `bench` reads the seeds that were played

    def __init__(
        self,
        scenario: ScenarioSource,
        num_envs: int = 1,
        threads: int = 1,
        seed: int | None = None,
        *,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        super().__init__(TrainingEnv(load_scenario(scenario, **overrides), num_envs, threads))
        if seed is not None:
            self.seed(seed)


def make_training_env(
    scenario: ScenarioSource,
    cells: int = 64,
    *,
    levels: int | None = None,
    like: Any = None,
    threads: int = 1,
    **overrides: Any,
) -> VecEnv:
    """A `VecEnv` on which Stable-Baselines3's algorithms learn with `MlpPolicy`.

    Each user of each cell is one environment, with a reward of its own; see `PerUserEnv`, whose arguments
    these are. So one frame of one cell is K of the algorithm's timesteps. The trained model, or its .zip,
    goes into `rrm_env.study.bench` as it is, for any number of users.

    The log's `ep_rew_mean` is the scenario's own reward, summed over an episode of a cell.

    In power control, each subchannel of each site is one environment, whose action is its power. Its reward
    is what it gains less what it costs the adjacent sites. In association, each user of each network is one,
    whose action is its choice of a cell.

    In a task with no such rewards, such as slicing or cell offsets, each site is one environment with the
    scenario's own actions. Its reward is the signal of the task's recipe, scaled.
    """
    loaded = load_scenario(scenario, **overrides)
    if task_of(loaded.action).has_row_rewards and action_mode(loaded).outputs is not None:
        return VecEnvAdapter(
            PerUserEnv(scenario, cells, levels=levels, like=like, threads=threads, **overrides)._env
        )
    if levels is not None or like is not None:
        modes = task_of(loaded.action).modes
        discrete = [name for name, mode in modes.items() if mode(loaded).choices]
        hint = f"; for a discrete action, give action='{discrete[0]}'" if discrete else ""
        raise ValueError(f"levels and like are for per-user rewards{hint}")
    recipe = task_recipe(loaded)
    env = TrainingEnv(loaded, cells, threads, "site", recipe.signal, recipe.gamma)
    # The scale comes from environments of its own, so that it is the same for every seed and size of batch.
    sample = TrainingEnv(loaded, _SAMPLE_ENVS, 1, "site", recipe.signal, recipe.gamma)
    mode, rng = sample.batch.mode, np.random.default_rng(0)
    env.scale = sample.calibrate(for_training(0), lambda seen: np.array([mode.sample(rng) for _ in seen]))
    return VecEnvAdapter(env)


def _called_from(function: Callable[..., Any]) -> bool:
    """Whether a function is on the call stack.

    Stable-Baselines3 makes one and the same call for two purposes, and passes nothing that tells them apart.
    Programs rely on both answers, so the caller has to decide.
    """
    return any(frame.f_code is function.__code__ for frame, _ in traceback.walk_stack(inspect.currentframe()))
