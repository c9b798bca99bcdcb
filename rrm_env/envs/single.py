"""The Gymnasium environment of one cell."""

from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

from rrm_env.arrays import Array, Bools, Singles
from rrm_env.cell.frame import POWER, REWARD
from rrm_env.cell.metrics import episode_metrics
from rrm_env.cell.report import Report
from rrm_env.envs.batch import Batch, info_of, seeds_of
from rrm_env.envs.features import feature_names
from rrm_env.names import unknown
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.scenario import Scenario


class BatchShell:
    """What the single and the vector environment show of their batch."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        """The frozen scenario."""
        return self._batch.scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The first columns of the observation, once it is reshaped to one row a user."""
        return feature_names(self.scenario)

    @property
    def report(self) -> Report:
        """What the base station knows before the next frame."""
        if not self._batch.simulator.streams:
            raise ResetNeeded("call reset() before asking for the report")
        return self._batch.simulator.report(self._batch.batched)

    def action_masks(self) -> Bools:
        """Under action="assignment", the sensible users for each subchannel, flat as sb3-contrib takes it."""
        masks = self._batch.masks()
        return masks if self._batch.batched else masks[0]


class CellEnv(BatchShell, gym.Env[Singles, Any]):
    """One OFDMA cell. Each step is a frame, and the reward is the users' utility.

    `scenario` is a built-in name, a TOML file or a `Scenario`, and the keywords override its values.
    `step` takes an action of `action_space`, or an `Allocation`. An episode is truncated after
    `scenario.frames` frames and never terminates; its last `info` adds `metrics`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, scenario: ScenarioSource, render_mode: str | None = None, **overrides: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(unknown("render_mode", render_mode, self.metadata["render_modes"]))
        self.render_mode = render_mode
        self._batch = Batch(load_scenario(scenario, **overrides))
        self.action_space, self.observation_space = self._batch.action_space, self._batch.observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        (seed,) = seeds_of(seed, 1)
        super().reset(seed=None if seed is None else int(seed))
        self._batch.reset([seed])
        return self._batch.observations.flatten(), {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        batch.step(action)
        ledger, totals = batch.simulator.ledger[0].copy(), batch.simulator.totals
        info = info_of(ledger[0], ledger[1], ledger[2], ledger[3], ledger[4], totals.item(POWER))
        if not batch.frames_left:
            info["metrics"] = {
                name: values.item() for name, values in episode_metrics(batch.simulator).items()
            }
        return batch.observations.flatten(), totals.item(REWARD), False, not batch.frames_left, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn(
                "render() draws nothing unless the environment is made with render_mode='rgb_array'"
            )
            return None
        from rrm_env.envs.picture import draw_cell

        picture: Array = draw_cell(self._batch.simulator)
        return picture
