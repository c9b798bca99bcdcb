"""A user's plain function as a policy."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.baselines import Policy
from rrm_env.cell.allocation import Allocation, first_cell
from rrm_env.cell.report import Report
from rrm_env.cell.slicing.split import Split
from rrm_env.envs.actions import action_mode
from rrm_env.envs.actions.checked import CheckedAction
from rrm_env.envs.observations import observer_of
from rrm_env.scenario.scenario import Scenario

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

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self._function, self._mode, self._observer = function, action_mode(scenario), observer_of(scenario)
        self._checked_action = CheckedAction(self._mode, None)
        self._input = _INPUT_BY_NAME.get(_first_parameter(function))
        self._pending: list[Any] = []  # what `action` has already asked, so that each frame makes one call

    def decide(self, report: Report) -> Allocation | Split:
        return self._as_allocation(report, self._pending or self._decisions(report))

    def action(self, scenario: Scenario, report: Report) -> Any:
        self._pending = self._decisions(report)
        try:
            if scenario.action == self.scenario.action and not any(
                isinstance(one, Allocation | Split) for one in self._pending
            ):
                return np.reshape(self._pending, (report.cells, *self._mode.shape))
            return super().action(scenario, report)
        finally:
            self._pending = []

    def _decisions(self, report: Report) -> list[Any]:
        cells = map(report.of_network, range(report.cells // report.sites))
        return [self._call(self._input, cell) if self._input else self._first_call(cell) for cell in cells]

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
        if not isinstance(decision, Allocation | Split):
            try:
                self._checked_action.take(decision)
            except ValueError as error:
                raise ValueError(
                    f"a policy must return an rrm_env.Allocation, not {type(decision).__name__}, "
                    f"or else a valid action: {error}"
                ) from None
        return decision

    def _as_allocation(self, report: Report, decisions: list[Any]) -> Allocation | Split:
        if self.scenario.sliced and not all(isinstance(one, Allocation) for one in decisions):
            return self._as_split(report, decisions)
        if any(isinstance(one, Split) for one in decisions):
            raise ValueError(f"a Split needs action='slices' or 'split', not '{self.scenario.action}'")
        cells = [
            one if isinstance(one, Allocation) else self._decoded(report.of_network(b), one)
            for b, one in enumerate(decisions)
        ]
        scenario = self.scenario
        users = ({"sites": scenario.sites} if scenario.sites > 1 else {}) | {"users": scenario.users}
        links = users | {"subchannels": scenario.cell.subchannels}
        equal_w = np.full(tuple(links.values()), scenario.cell.equal_power_w)
        return Allocation(
            _stacked("share", cells, links, None),
            _stacked("power", cells, links, equal_w),
            _stacked("offset_db", cells, users, None),
        )

    def _decoded(self, report: Report, action: Any) -> Allocation:
        allocation: Allocation = self._mode.decode(report, action)
        return allocation if report.batched else first_cell(allocation)

    def _as_split(self, report: Report, decisions: list[Any]) -> Split:
        if any(isinstance(one, Allocation) for one in decisions):
            raise ValueError("the cells of a batch must all get a split, or all get an Allocation")
        splits = [
            one if isinstance(one, Split) else Split(self._mode.decode(report.of_cell(b), one).parts[0])
            for b, one in enumerate(decisions)
        ]
        if len({split.frames for split in splits}) > 1:
            raise ValueError("the splits of the cells of a batch must last for the same frames")
        return Split([split.parts for split in splits], splits[0].frames)


def _stacked(name: str, cells: list[Allocation], axes: dict[str, int], default: Any) -> Any:
    """One field of each cell's allocation along a cell axis, or None if no cell gives it."""
    fields = [getattr(allocation, name) for allocation in cells]
    if all(field is None for field in fields):
        return None
    fields = [default if field is None else field for field in fields]
    shape = tuple(axes.values())
    for field in fields:
        if np.shape(field) != shape:
            raise ValueError(
                f"Allocation.{name} has shape {np.shape(field)}, not ({', '.join(axes)}) = {shape}"
            )
    return np.concatenate(fields) if "sites" in axes else np.array(fields)


def _first_parameter(function: Callable[..., Any]) -> str:
    try:
        return next(iter(inspect.signature(function).parameters), "")
    except (TypeError, ValueError):
        return ""
