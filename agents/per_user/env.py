"""The Gymnasium vector environment in which each user is one sub-environment."""

import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rrm_env import seeds
from rrm_env.agents.model_files import load_model
from rrm_env.agents.per_user.view import PerUserScheduler, UserView
from rrm_env.baselines.policy import Policy
from rrm_env.envs.batch import seeds_of
from rrm_env.envs.batches import make_priced_batch
from rrm_env.envs.reward_units import check_priced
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

    With several sites, under action="power", each subchannel of each site takes the place of a user. Its
    `utility` is the value of what it carried, and its `price` the harm to the adjacent sites.

    Args:
        scenario: A name, a file or a `Scenario`, with `action` "weights", "shares" or "power". Keywords
            override it.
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
            check_priced(self._given)
            self._view = UserView.measured(self._given, levels and int(levels))
        elif levels is not None or overrides.keys() & {"action", "weight_range", "observation"}:
            raise ValueError("like= sets levels, action, weight_range and observation, so leave them out")
        else:
            self._view = _view_of(like)
        self.scenario = self._view.fitted_to(self._given)
        self._batch = make_priced_batch(self.scenario, cells, threads)
        self.cells, self.num_envs = cells, self._batch.prices.size
        self.single_observation_space = self._view.observation_space()
        self.single_action_space = self._view.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start an episode in every cell. A seed leads to training episodes, which no benchmark has.

        `options` is as in `CellEnv.reset`, for all cells.
        """
        cells = self._batch.cells
        first = None if seed is None else seeds.for_training(seed)
        super().reset(seed=None if seed is None else int(seed))
        self._batch.reset(seeds_of(first, cells), [options] * cells)
        return self._view.observations(self._batch.observations), {}

    def step(self, actions: Any) -> tuple[Singles, Singles, Bools, Bools, dict[str, Any]]:
        """Play one frame in every cell. All arrays have one entry for each sub-environment."""
        batch = self._batch
        batch.step(self._view.actions(actions, *batch.prices.shape))
        observations, terminated = self._view.observations(batch.observations), batch.sessions_ended.ravel()
        truncated = ~terminated & (not batch.frames_left)
        info: dict[str, Any] = {
            "utility": batch.values.flatten(),
            "price": batch.prices.flatten(),
            "cell_reward": batch.results.reward.repeat(self.num_envs // batch.cells),
        }
        info |= {f"_{key}": np.ones(self.num_envs, bool) for key in info}
        if (ended := terminated | truncated).any():
            last = np.full(self.num_envs, None)
            for index in np.flatnonzero(ended):
                last[index] = observations[index].copy()
            info |= {"final_obs": last, "_final_obs": ended, "final_info": {}, "_final_info": ended}
        if not batch.frames_left:
            batch.reset([None] * batch.cells)
            observations = self._view.observations(batch.observations)
        return observations, batch.scaled_rewards().ravel(), terminated, truncated, info

    def policy(self, act: Callable[[Singles], Any], scenario: ScenarioSource | None = None) -> Policy:
        """A trained function as a scheduler for `bench`, on this environment's scenario or another.

        `act` takes the observations of many users, (users, features), and returns their actions.
        """
        chosen = self._given if scenario is None else load_scenario(scenario)
        return PerUserScheduler(chosen, self._view, lambda observations, _: act(observations))


def _view_of(like: Any) -> UserView:
    if isinstance(like, PerUserEnv):
        return like._view
    view = UserView.of_model(load_model(like) if isinstance(like, str | os.PathLike) else like)
    if view is None:
        raise ValueError(f"like must be a PerUserEnv, or a model from make_training_env, not {like!r:.60}")
    return view
