"""`PerUserEnv` as a Stable-Baselines3 `VecEnv`."""

import time
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rrm_env.agents.per_user.env import PerUserEnv
from rrm_env.agents.shaping import slicing_env
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario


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

    With several sites, each subchannel of each site is one environment, whose action is its power. Its reward
    is what it gains less the harm that it does to the adjacent sites.

    In a scenario with slices, each cell is one environment, with the scenario's own actions. Its reward is
    scaled, and credits a decision at once with its lasting effect on the users' averages.
    """
    if (loaded := load_scenario(scenario, **overrides)).sliced:
        if levels is not None or like is not None:
            raise ValueError(
                "levels and like are for per-user rewards; for discrete splits, give action='split'"
            )
        return slicing_env(loaded, cells, threads)
    return _PerUserVecEnv(PerUserEnv(scenario, cells, levels=levels, like=like, threads=threads, **overrides))


class _PerUserVecEnv(VecEnv):
    render_mode = None

    def __init__(self, env: PerUserEnv) -> None:
        self._env, self.scenario, self.num_envs = env, env.scenario, env.num_envs
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._returns, self._made_s = np.zeros(env.cells), time.time()
        self._frames = 0

    def reset(self) -> Singles:
        observations, _ = self._env.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._frames = 0, 0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        users, ended = self.num_envs // self._env.cells, terminated | truncated
        self._returns += info["cell_reward"][::users]
        self._frames += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for index in np.flatnonzero(ended):
            infos[index]["terminal_observation"] = info["final_obs"][index]
            infos[index]["TimeLimit.truncated"] = bool(truncated[index])
        if self._frames == self.scenario.frames:
            seconds = round(time.time() - self._made_s, 6)
            for first_user, total in zip(infos[::users], self._returns.tolist(), strict=True):
                first_user["episode"] = {"r": total, "l": self._frames, "t": seconds}
            self._returns[:], self._frames = 0, 0
        return observations, rewards, ended, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError(f"cannot set {attr_name!r}: the users share one frozen scenario")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise ValueError(f"the users of a training environment have no method {method_name!r}")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
