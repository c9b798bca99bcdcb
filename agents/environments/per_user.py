"""The Gymnasium vector environment in which each user is one sub-environment."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rrm_env.agents.environments.rows import interface_like, measured_interface
from rrm_env.agents.environments.training_env import TrainingEnv
from rrm_env.agents.models.policy import ModelPolicy, fitted
from rrm_env.baselines.policy import Policy
from rrm_env.numerics.arrays import Array, Bools, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario


class PerUserEnv(VectorEnv[Singles, Any, Array]):
    """Each of the K users of each cell is a sub-environment, so that one small network learns to serve all.

    Sub-environment i is user i % K of cell i // K. It observes its own standardised row, and acts with its
    own value of the cell's action. Its reward is its utility, less the price of the resources that it took.
    That reward is only for learning: score a model with `policy` and `rrm_env.study.bench`.

    A sub-environment terminates when its user leaves the cell, and all are truncated when the episode ends.
    The same step resets them, and `info["final_obs"]` holds the last observations. `info` also has each
    user's `utility` and `price`, unscaled, and `cell_reward`, the scenario's own reward in the user's cell.
    A scenario with a `cost` adds that of the user's cell. A `penalty` must give each user's part.

    With several sites, under action="power", each subchannel of each site takes the place of a user. Its
    `utility` is the value of what it carried, and its `price` what it cost the adjacent sites. Under
    action="association", the K users are those of a whole network, and each chooses its cell.

    Args:
        scenario: A name, a file or a `Scenario`, with `action` "weights", "shares", "power" or
            "association". Keywords override it.
        cells: The cells that are stepped together.
        levels: Makes the action discrete, with this many evenly spaced values, as DQN needs.
        like: A `PerUserEnv`, a model from `make_training_env`, or its .zip. This environment then has its
            features, scaling and actions, so that the model can go on learning under other overrides.
        threads: The cores that step the cells.

    Attributes:
        scenario: The scenario, with the features that the users observe.
        cells: The number of cells, or of networks.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource,
        cells: int = 64,
        *,
        levels: int | None = None,
        like: Any = None,
        threads: int = 1,
        **overrides: Any,
    ) -> None:
        if levels is not None and not (isinstance(levels, numbers.Integral) and 2 <= levels <= 10_000):
            raise ValueError(f"levels must be None or a whole number from 2 to 10,000, not {levels!r}")
        self._given = load_scenario(scenario, **overrides)
        if like is None:
            self._interface = measured_interface(self._given, levels and int(levels))
        elif levels is not None or overrides.keys() & {"action", "weight_range", "observation"}:
            raise ValueError("like= sets levels, action, weight_range and observation, so leave them out")
        else:
            self._interface = interface_like(like)
        self.scenario = fitted(self._interface, self._given)
        self._env = env = TrainingEnv(self.scenario, cells, threads, self._interface, "priced")
        self.cells, self.num_envs = cells, env.count
        self.single_observation_space, self.single_action_space = env.observation_space, env.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start an episode in every cell. A seed leads to training episodes, which no benchmark has.

        `options` is as in `CellEnv.reset`, for all cells.
        """
        seeds = self._env.training_seeds(seed)
        super().reset(seed=None if seed is None else int(seed))
        return self._env.reset(seeds, [options] * self.cells), {}

    def step(self, actions: Any) -> tuple[Singles, Singles, Bools, Bools, dict[str, Any]]:
        """Play one step in every cell. All arrays have one entry for each sub-environment."""
        observations, rewards, terminated = self._env.step(actions)
        batch = self._env.batch
        truncated = ~terminated & (not batch.frames_left)
        info: dict[str, Any] = {
            "utility": batch.row_rewards.values.flatten(),
            "price": batch.row_rewards.prices.flatten(),
            "cell_reward": batch.results.reward.repeat(self._env.per_env),
        }
        if (costs := self._env.costs()) is not None:
            info["cost"] = costs
        info |= {f"_{key}": np.ones(self.num_envs, bool) for key in info}
        if (ended := terminated | truncated).any():
            last = np.full(self.num_envs, None)
            for index in np.flatnonzero(ended):
                last[index] = observations[index].copy()
            info |= {"final_obs": last, "_final_obs": ended, "final_info": {}, "_final_info": ended}
        if not batch.frames_left:
            observations = self._env.reset([None] * self.cells)
        return observations, rewards, terminated, truncated, info

    def policy(self, act: Callable[[Singles], Any], scenario: ScenarioSource | None = None) -> Policy:
        """A trained function as a scheduler for `bench`, on this environment's scenario or another.

        `act` takes the observations of many users, (users, features), and returns their actions.
        """
        chosen = self._given if scenario is None else load_scenario(scenario)
        return ModelPolicy(fitted(self._interface, chosen), lambda rows, *_: act(rows), self._interface.view)
