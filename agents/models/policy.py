"""Any trained model as a `Policy`, which acts on the report alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.cell.layout import Layout
from rrm_env.cell.report import Report
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Array, Bools, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.task import observer_of

# Gives an action for each observation. It is also told whether an episode starts, and how to get the masks.
Predict = Callable[[Singles, bool, Callable[[], Bools]], Any]


class ModelPolicy(ActingPolicy):
    """Observes as the environment of its training would, and asks `predict` for the actions.

    Args:
        scenario: One that already has the interface's features and action mode.
        interface: If it has a scaling, the model acts for one row of the observation at a time.
        sites: The sites that one action of the model covers.
        plays_alone: Whether a benchmark must give it one episode at a time, as its user's own loop would.
    """

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        predict: Predict,
        sites: int = 1,
        plays_alone: bool = False,
    ) -> None:
        super().__init__(scenario)
        self._scaling, self._predict, self._plays_alone = interface.scaling, predict, plays_alone
        self._observer, self._layout = observer_of(scenario), Layout(1, sites, batched=True)
        self._checked_actions = CheckedAction(self.mode, self._layout)

    def choose(self, report: Report) -> Array:
        agents, observations = report.cells // self._layout.sites, self._observer.of_report(report)
        scaling, first = self._scaling, report.frame == 0
        actions = self._predict(
            scaling.observations(observations) if scaling else observations.reshape(agents, -1),
            first,
            lambda: self.mode.masks(report.queue > 0).reshape(agents, -1),
        )
        if scaling:
            actions = scaling.actions(actions, report.cells, self._observer.rows)
        if len(self._checked_actions.values) != report.cells:
            self._checked_actions = CheckedAction(self.mode, self._layout._replace(envs=agents))
        self._checked_actions.take(actions)
        actions = np.reshape(actions, (report.cells, *self.mode.shape))
        return np.asarray(actions.clip(-1, 1).astype(np.float32) if scaling else actions)


def fitted(interface: Interface, scenario: Scenario) -> Scenario:
    """The scenario as a model of single rows sees and drives it. A ValueError says why it does not fit."""
    if (difference := interface.incompatibility(scenario, any_size=True)) is not None:
        raise ValueError(f"the per-user model does not fit {scenario.name}: {difference}")
    return interface.applied_to(scenario)
