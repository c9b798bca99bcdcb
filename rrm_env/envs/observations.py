"""Puts observations together: one row for each user, of its features and, under `full`, its channel.

With slices there is a row for each slice instead, and under `action="power"` one for each subchannel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from rrm_env.cell.config import config_of
from rrm_env.cell.phy.interference import site_offsets
from rrm_env.cell.report import Report, kernel_inputs_for, site_state
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.slicing.split import SliceReport
from rrm_env.envs.features import FEATURES
from rrm_env.envs.slice_features import SLICE_FEATURES, scales_of
from rrm_env.envs.subchannel_features import ALL, observe_subchannels, subchannel_feature_names
from rrm_env.envs.user_observation import COLUMN, OPTIONAL, SCRATCH_ROWS, USUAL, observe
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Array, Floats, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import HOW_TO_GIVE_A_FUNCTION
from rrm_env.user_functions import LARGEST, call, check_range, checked_array, name_of

GROUP = "group:"  # followed by a group's name, it is the feature that is 1 for the group's members


def feature_names(scenario: Scenario) -> tuple[str, ...]:
    """The names of the scenario's `features`, or else of the built-in ones that can matter in it."""
    kind = _observer_class(scenario)
    if scenario.features is None:
        return kind.default_features(scenario)
    known = kind.known_features(scenario)
    names = tuple(one if isinstance(one, str) else name_of(one) for one in scenario.features)
    for one, name in zip(scenario.features, names, strict=True):
        if callable(one):
            if names.count(name) > 1:
                raise ValueError(f"features: two are named {name!r}; give each function a name of its own")
        elif name.startswith("<"):  # as `describe` writes a function
            raise ValueError(f"features: {name} is a Python function; {HOW_TO_GIVE_A_FUNCTION}")
        elif name not in known:
            raise ValueError(f"features: {unknown('feature', name, known)}")
    if not names:
        raise ValueError("features: name at least one, or leave the key out")
    return names


def meaning_of_spaces(scenario: Scenario) -> dict[str, Any]:
    """The settings that change what observations and actions mean, but need not change their spaces."""
    meaning: dict[str, Any] = {"action": scenario.action, "features": feature_names(scenario)}
    if scenario.sliced:
        meaning["slices"] = tuple(group.name for group in scenario.groups)
    if scenario.action == "split":
        meaning["splits"] = scenario.slicing.splits
    return meaning | ({"weight_range": scenario.weight_range} if scenario.action == "weights" else {})


def own_features(scenario: Scenario) -> dict[str, Callable[..., Any]]:
    """The features that are the user's functions, by name."""
    return {name_of(one): one for one in scenario.features or () if callable(one)}


class Observer:
    """A cell's observation: `rows` rows of `columns`. A subclass fills in the built-in features."""

    rows: int
    row_letter: str  # that stands for their number in shapes
    columns: Array  # what each holds, in the form that the subclass needs

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._names = scenario, feature_names(scenario)
        self._functions = own_features(scenario)
        self.own = [
            (self._names.index(name), f"the feature {name}", function)
            for name, function in self._functions.items()
        ]

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        """The names of all built-in features."""
        raise NotImplementedError

    @staticmethod
    def default_features(scenario: Scenario) -> tuple[str, ...]:
        """Those of a scenario that lists none."""
        raise NotImplementedError

    @property
    def space(self) -> spaces.Space[Any]:
        """It is flat, so that any library takes it. A user's own features are not held to [-1, 1]."""
        high = np.ones((self.rows, len(self.columns)), np.float32)
        high[:, [column for column, _, _ in self.own]] = LARGEST
        return spaces.Box(-high.ravel(), high.ravel(), dtype=np.float32)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        """The kernel that fills the built-in columns of `rows` from a simulator's present state."""
        raise NotImplementedError

    def add_own(self, report: Report, rows: Singles) -> None:
        """Fill the user's columns of `rows`, (cells, rows, columns), from a report with a cell axis."""
        for column, label, function in self.own:
            values = call(label, function, report)
            values = checked_array(label, values, f"(cells, {self.row_letter})", rows.shape[:2])
            self._clear_unused(report, values)
            check_range(label, values)
            rows[:, :, column] = values

    def of_report(self, report: Report) -> Singles:
        """The flat observation of each cell of a report, as an environment of the scenario would give it."""
        report = report.with_cell_axis()
        rows = np.empty((report.cells, self.rows, len(self.columns)), np.float32)
        self._fill_from(report, rows)
        self.add_own(report, rows)
        return rows.reshape(report.cells, -1)

    def _fill_from(self, report: Report, rows: Singles) -> None:
        raise NotImplementedError

    def _clear_unused(self, report: Report, values: Floats) -> None:
        """Set a feature to 0 in the rows that stand for nothing at present."""


class UserObserver(Observer):
    """A row for each user, which the kernel `observe` fills."""

    row_letter = "K"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        subchannels = scenario.cell.subchannels if scenario.observation == "full" else 0
        self.rows, self.columns = scenario.users, np.full(len(self._names) + subchannels, -1, COLUMN)
        groups = [GROUP + group.name for group in scenario.groups]
        for kind, known in (("usual", USUAL), ("optional", OPTIONAL), ("group", groups)):
            for column, name in enumerate(self._names):
                if name in known and name not in self._functions:
                    self.columns[kind][column] = known.index(name)
        self.columns["subchannel"][len(self._names) :] = range(subchannels)
        self._optional = True if (self.columns["optional"] >= 0).any() else None

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return [*FEATURES, *(GROUP + group.name for group in scenario.groups)]

    @staticmethod
    def default_features(scenario: Scenario) -> tuple[str, ...]:
        alike = len({(group.traffic, group.utility) for group in scenario.groups}) == 1
        return (
            *(name for name, one in FEATURES.items() if one.default and one.default(scenario)),
            *(GROUP + group.name for group in scenario.groups if not alike),
        )

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        arrays = simulator.scheduler_state, np.zeros((len(rows), SCRATCH_ROWS, self.rows)), rows
        return BoundKernel(
            observe, (simulator.config, self.columns, self._optional), arrays, simulator.threads
        )

    def _fill_from(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs_for(self._scenario, report)
        observe(
            config, self.columns, self._optional, state, np.empty((len(rows), SCRATCH_ROWS, self.rows)), rows
        )

    def _clear_unused(self, report: Report, values: Floats) -> None:
        values[~report.active] = 0.0


class SliceObserver(Observer):
    """A row for each slice. It is taken once in many frames, so NumPy is fast enough."""

    row_letter = "S"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.rows, self.columns = len(scenario.groups), np.array(self._names)
        self._scales = scales_of(scenario, float(config_of(scenario).setup["max_efficiency"][0]))

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return [*SLICE_FEATURES]

    @staticmethod
    def default_features(scenario: Scenario) -> tuple[str, ...]:
        return tuple(SLICE_FEATURES)

    def fill(self, slices: SliceReport, rows: Singles) -> None:
        """Fill the built-in columns of `rows`, (cells, S, columns)."""
        for column, name in enumerate(self._names):
            if name not in self._functions:
                rows[:, :, column] = np.minimum(SLICE_FEATURES[name].compute(slices, self._scales), 1.0)

    def _fill_from(self, report: Report, rows: Singles) -> None:
        self.fill(report.slices, rows)


class SubchannelObserver(Observer):
    """A row for each subchannel of a site. Under `full`, it ends with every user's value there."""

    row_letter = "N"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        known = {name: index for index, name in enumerate(subchannel_feature_names())}
        known |= dict.fromkeys(self._functions, -1)
        users = range(ALL, ALL + scenario.users * (scenario.observation == "full"))
        self.rows = scenario.cell.subchannels
        self.columns = np.array([*(known[name] for name in self._names), *users], np.int64)

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return subchannel_feature_names()

    @staticmethod
    def default_features(scenario: Scenario) -> tuple[str, ...]:
        return subchannel_feature_names(scenario.network.neighbours)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        assert simulator.coupling is not None
        arrays = simulator.scheduler_state, simulator.coupling.others, simulator.coupling.reported, rows
        return BoundKernel(observe_subchannels, (simulator.config, self.columns), arrays, simulator.threads)

    def _fill_from(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs_for(self._scenario, report)
        reported, others = site_state(report).reported, site_offsets(report.sites, report.cells)
        observe_subchannels(config, self.columns, state, others, reported, rows)


def observer_of(scenario: Scenario) -> Observer:
    """The observer of users, slices or subchannels, as the scenario's action mode asks."""
    return _observer_class(scenario)(scenario)


def _observer_class(scenario: Scenario) -> type[Observer]:
    if scenario.action == "power":
        return SubchannelObserver
    return SliceObserver if scenario.sliced else UserObserver
