"""Any trained model as a `Policy`, which acts on the report alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.cell.layout import Layout
from rrm_env.cell.report import Report
from rrm_env.envs.interface import Interface
from rrm_env.envs.scaling import Scaling, WholeCells
from rrm_env.numerics.arrays import Array, Bools, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.task import observer_of

# Gives an action for each observation. It is also told whether an episode starts, and how to get the masks.
Predict = Callable[[Singles, bool, Callable[[], Bools]], Any]


class ModelPolicy(ActingPolicy):
    """Observes as the environment of its training would, and asks `predict` for the actions.

    Args:
        scenario: One that already has the features and the action mode of the model's `Interface`.
        view: That interface's `view`, or `WholeCells(sites)` for a model that controls a whole network.
        plays_alone: Whether a benchmark must give it one episode at a time, as its user's own loop would.
    """

    def __init__(
        self, scenario: Scenario, predict: Predict, view: Scaling | WholeCells, plays_alone: bool = False
    ) -> None:
        super().__init__(scenario)
        self._predict, self._view, self._plays_alone = predict, view, plays_alone
        self._observer, self._layout = observer_of(scenario), Layout(1, view.sites, batched=True)
        self._checked_actions = CheckedAction(self.mode, self._layout)

    def choose(self, report: Report) -> Array:
        observations = self._observer.of_report(report)
        cells, agents = len(observations), len(observations) // self._view.sites
        of_agents = self._predict(
            self._view.observations(observations),
            report.frame == 0,
            lambda: self.mode.masks(report.queue > 0).reshape(agents, -1),
        )
        actions = self._view.actions(of_agents, cells, self._observer.rows)
        if len(self._checked_actions.values) != cells:
            self._checked_actions = CheckedAction(self.mode, self._layout._replace(envs=agents))
        self._checked_actions.take(actions)
        return self._view.in_space(np.reshape(actions, (cells, *self.mode.shape)))


def fitted(interface: Interface, scenario: Scenario) -> Scenario:
    """The scenario as a model of single rows sees and drives it. A ValueError says why it does not fit."""
    if (difference := interface.incompatibility(scenario, any_size=True)) is not None:
        raise ValueError(f"the per-user model does not fit {scenario.name}: {difference}")
    return interface.applied_to(scenario)
