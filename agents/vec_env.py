"""The batch of cells as a Stable-Baselines3 `VecEnv`."""

import inspect
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rrm_env.envs.batch import info_of, row_of, seeds_of
from rrm_env.envs.batches import make_batch
from rrm_env.envs.single import BatchShell, CellEnv, checked_render_mode
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.seeds import for_training

_MOST_REWARD = 1e30  # Stable-Baselines3 keeps rewards in float32


class CellVecEnv(BatchShell, VecEnv):
    """`num_envs` cells in one compiled call, on `threads` cores. Keywords override the scenario.

    As Stable-Baselines3 expects, the step that ends the episodes also starts the next ones, and its infos
    hold `terminal_observation`, `TimeLimit.truncated` and, as `Monitor` would add, `episode`.

    Given `seed=s` or `seed(s)`, cell i plays the episode of `env.reset(seed=s + i)`, which `bench` scores.
    The seed of an algorithm, as in `PPO(..., seed=s)`, leads instead to episodes that no benchmark has.
    """

    render_mode: str | None = None
    trains_on_training_seeds = True  # which tells `bench` that a model's seed has not leaked
    _make_batch: ClassVar[Any] = staticmethod(make_batch)  # or a subclass of Batch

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
        self._batch = batch = self._make_batch(load_scenario(scenario, **overrides), num_envs, threads)
        self.num_envs = num_envs
        super().__init__(num_envs, batch.observation_space, batch.action_space)
        self.metadata = {**CellEnv.metadata, **self.metadata}
        self._returns, self._made_s = np.zeros(num_envs), time.time()
        if seed is not None:
            self.seed(seed)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset, and return them: one for each cell."""
        if seed is not None and _called_from(BaseAlgorithm.set_random_seed):
            seed = for_training(seed)
        return super().seed(seed)

    def reset(self) -> Singles:
        """Start an episode in every cell, with what `set_options` gave. Observations are (cells, size)."""
        self._begin(seeds_of(self._seeds, self.num_envs), self._options)
        self._reset_seeds()
        self._reset_options()
        return self._batch.flat_observations()

    def _begin(self, seeds: Sequence[int | None], options: Sequence[dict[str, Any]] = ()) -> None:
        self._batch.reset(seeds, options)
        self._returns[:], self.reset_infos = 0, self._batch.reset_infos()

    def step_async(self, actions: Array) -> None:
        """Keep one action for each cell, or an `Allocation`, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one frame. Returns observations (cells, size), rewards (cells,), end flags and infos."""
        batch = self._batch
        batch.step(self._actions)
        (per_user, rewards, power_w), observations = batch.results, batch.flat_observations()
        rewards = rewards.clip(-_MOST_REWARD, _MOST_REWARD)
        self._returns += rewards
        infos = list(map(info_of, per_user.copy(), power_w.tolist()))
        further = batch.further_info()
        for cell, info in enumerate(infos if further else ()):
            info |= row_of(further, cell)
        ended = np.full(self.num_envs, not batch.frames_left)
        if not batch.frames_left:
            metrics, seconds = batch.metrics(), round(time.time() - self._made_s, 6)
            for cell, info in enumerate(infos):
                info["terminal_observation"], info["TimeLimit.truncated"] = observations[cell], True
                info["episode"] = {"r": self._returns[cell].item(), "l": batch.scenario.steps, "t": seconds}
                info["metrics"] = row_of(metrics, cell)
            self._begin([None] * self.num_envs)
            observations = batch.flat_observations()
        return observations, rewards.astype(np.float32), ended, infos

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
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """True for `Monitor` alone, because the infos hold `episode`, which `evaluate_policy` then uses.

        `VecMonitor` asks the same question only to warn of two monitors, and is told False.
        """
        monitored = wrapper_class.__name__ == "Monitor" and not _called_from(VecMonitor.__init__)
        return [monitored for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        """Each cell's last frame, as a (480, 720, 3) uint8 picture."""
        from rrm_env.envs.rendering import draw_cell

        return [draw_cell(self._batch.simulator, cell) for cell in range(self.num_envs)]


def _called_from(function: Callable[..., Any]) -> bool:
    """Whether a function is on the call stack. Stable-Baselines3 makes the same call for two purposes."""
    return any(frame.f_code is function.__code__ for frame, _ in traceback.walk_stack(inspect.currentframe()))
