"""The base of schedulers that choose an action, and leave it to the cell to carry it out."""

from typing import Any, ClassVar

import numpy as np

from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import action_mode


class ActingPolicy(Policy):
    """A scheduler that acts as an RL agent does. A subclass implements `choose`.

    Attributes:
        mode: The action mode of the policy's own scenario. `mode.space` is one cell's action space.
    """

    every_frame: ClassVar[bool] = False
    _same_actions_in: Scenario | None = None  # the last scenario whose actions were found to be its own

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.mode = action_mode(scenario)

    def choose(self, report: Report) -> Array:
        """An action of `mode.space` for each cell, along a leading axis."""
        raise NotImplementedError(f"{type(self).__name__} must implement choose(report)")

    def decide(self, report: Report) -> Any:
        return self.mode.decode(report, self.choose(report))

    def log_weights(self, report: Report) -> Floats:
        if self.scenario.action != "weights":
            return super().log_weights(report)
        return np.clip(self.choose(report), -1, 1).astype(float) * self.scenario.weight_range

    def acts_exactly(self, scenario: Scenario) -> bool:
        return action_mode(scenario).can_express(self.mode) or super().acts_exactly(scenario)

    def action(self, scenario: Scenario, report: Report) -> Array:
        if scenario is self._same_actions_in or action_mode(scenario).has_same_actions(self.mode):
            self._same_actions_in = scenario
            return self.choose(report)
        return super().action(scenario, report)
