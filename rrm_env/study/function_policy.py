"""A user's plain function as a policy."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.baselines import Policy
from rrm_env.cell.allocation import Decision
from rrm_env.cell.layout import Layout, agents_of
from rrm_env.cell.report import Report
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.task import action_mode, observer_of

_INPUT_BY_NAME = {
    "report": "report",
    "obs": "observation",
    "observation": "observation",
    "observations": "observation",
}


class FunctionPolicy(Policy):
    """A function from one cell's report or observation, to an `Allocation` or an action.

    The name of its parameter says which input it takes. If that is neither `report` nor `obs` or
    `observation`, it gets the report, unless its first call fails with that and works with the observation.
    With several sites, it gets what a single environment would give, and decides for all of them.
    """

    _plays_alone = True  # as it may keep state
    every_frame = False  # unless it returns an `Allocation`

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self._function, self._mode, self._observer = function, action_mode(scenario), observer_of(scenario)
        self._layout = Layout(1, scenario.cells, batched=False)
        self._checked_action = CheckedAction(self._mode, self._layout._replace(sites=agents_of(scenario)))
        self._input = _INPUT_BY_NAME.get(_first_parameter(function))
        self._pending: list[Any] = []  # what `action` has already asked, so that each frame makes one call

    def decide(self, report: Report) -> Decision:
        decisions = [
            one if isinstance(one, Decision) else self._decoded(report.of_network(env), one)
            for env, one in enumerate(self._pending or self._decisions(report))
        ]
        if len(kinds := {type(one) for one in decisions}) > 1:
            raise ValueError("the cells of a batch must all get the same kind of decision")
        return kinds.pop()._stacked(decisions, self._layout, self.scenario)

    def action(self, scenario: Scenario, report: Report) -> Any:
        self._pending = self._decisions(report)
        try:
            if scenario.action == self.scenario.action and not any(
                isinstance(one, Decision) for one in self._pending
            ):
                return np.reshape(self._pending, (-1, *self._mode.shape))
            return super().action(scenario, report)
        finally:
            self._pending = []

    def _decisions(self, report: Report) -> list[Any]:
        envs = map(report.of_network, range(report.cells // report.sites))
        return [self._call(self._input, one) if self._input else self._first_call(one) for one in envs]

    def _first_call(self, report: Report) -> Any:
        try:
            decision, self._input = self._call("report", report), "report"
        except Exception as with_report:
            try:
                decision, self._input = self._call("observation", report), "observation"
            except Exception as with_observation:
                reason = f"{type(with_observation).__name__}: {with_observation}"
                with_report.add_note(f"Given the observation in place of the report, it failed with {reason}")
                raise with_report from None
        return decision

    def _call(self, given: str, report: Report) -> Any:
        try:
            decision = self._function(
                report if given == "report" else self._observer.of_report(report).ravel()
            )
        except Exception as error:
            if report.sites > 1:
                error.add_note(
                    f"A function decides for all {report.sites} sites, so its arrays have a first axis of "
                    "sites. report.of_cell(i) is the report of one"
                )
            raise
        if not isinstance(decision, Decision):
            try:
                self._checked_action.take(decision)
            except ValueError as error:
                raise ValueError(
                    f"a policy must return an rrm_env.Allocation, not {type(decision).__name__}, "
                    f"or else a valid action: {error}"
                ) from None
        return decision

    def _decoded(self, report: Report, action: Any) -> Decision:
        decision: Decision = self._mode.decode(report, action)
        return decision if report.batched else decision._of_first_cell()


def _first_parameter(function: Callable[..., Any]) -> str:
    try:
        return next(iter(inspect.signature(function).parameters), "")
    except (TypeError, ValueError):
        return ""
