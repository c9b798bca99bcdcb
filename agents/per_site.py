"""A Stable-Baselines3 `VecEnv` in which each site is one environment, so that all sites share one policy."""

from typing import Any, Literal

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper

from rrm_env.agents.vec_env import CellVecEnv
from rrm_env.envs.observations import observer_of
from rrm_env.envs.priced_sites import PricedSites, check_harm
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.scenario import Scenario


class _Networks(CellVecEnv):
    _batch: PricedSites
    _make_batch = PricedSites


class PerSite(VecEnvWrapper):
    """Environment i is site i % S of network i // S. Its reward follows the recipe's `signal`.

    That is the network's reward for "reward" and "gain", and the site's value less its harm for "lasting".
    For "priced" it is (sites, N), each subchannel's value less its harm, as a tensor that `PerUserPolicy`
    takes.
    """

    def __init__(
        self, scenario: Scenario, cells: int, signal: Literal["reward", "gain", "lasting", "priced"]
    ) -> None:
        if signal == "lasting":
            check_harm(scenario)
        networks = _Networks(scenario, cells)
        self._batch, self._signal = networks._batch, signal
        super().__init__(networks, observer_of(scenario).space, self._batch.mode.space)
        self.num_envs = cells * scenario.sites

    def reset(self) -> Singles:
        self.venv.reset()
        return self._batch.site_observations()

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        batch, sites = self._batch, self._batch.scenario.sites
        _, of_networks, ended, infos = self.venv.step_wait()
        of_sites: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended.any():
            last = np.reshape([info["terminal_observation"] for info in infos], (self.num_envs, -1))
            of_sites = [{"terminal_observation": one, "TimeLimit.truncated": True} for one in last]
        rewards: Any = of_networks.repeat(sites)
        if self._signal == "priced":
            rewards = torch.from_numpy(batch.scaled_rewards())
        elif self._signal == "lasting":
            rewards = batch.rewards_less_harm()
        return batch.site_observations(), rewards, ended.repeat(sites), of_sites
