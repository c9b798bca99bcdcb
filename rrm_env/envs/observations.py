"""Puts observations together: one row for each user, of its features and, under `full`, its channel."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from rrm_env.cell.config import config_of
from rrm_env.cell.phy.link import spectral_efficiencies
from rrm_env.cell.report import Report, kernel_inputs_for
from rrm_env.cell.slicing.split import SliceReport
from rrm_env.cell.state import Config, SchedulerState
from rrm_env.envs.features import FEATURES, CellView, to_db_over_60
from rrm_env.envs.slice_features import SLICE_FEATURES, scales_of
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats, Record, Records, Singles, record_type
from rrm_env.numerics.jit import inline, leaf, switch
from rrm_env.numerics.vectors import mean_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import HOW_TO_GIVE_A_FUNCTION
from rrm_env.user_functions import LARGEST, call, check_range, checked_array, name_of

GROUP = "group:"  # followed by a group's name, it is the feature that is 1 for the group's members
SCRATCH_ROWS = 4

# What one column of the observation holds. Unused indices are -1: all three, for a user's function.
COLUMN = record_type(feature=np.int64, group=np.int64, subchannel=np.int64)

_compute_feature = switch([feature.compute for feature in FEATURES.values()])


def feature_names(scenario: Scenario) -> tuple[str, ...]:
    """The names of the scenario's `features`, or else of the built-in ones that can matter in it."""
    groups = [GROUP + group.name for group in scenario.groups]
    known = [*SLICE_FEATURES] if scenario.sliced else [*FEATURES, *groups]
    if scenario.features is None and scenario.sliced:
        return tuple(known)
    if scenario.features is None:
        alike = len({(group.traffic, group.utility) for group in scenario.groups}) == 1
        return (
            *(name for name, one in FEATURES.items() if one.default(scenario)),
            *([] if alike else groups),
        )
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
    """A scenario's observation: the kernel `observe` fills `columns`, and `add_own` the user's features."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, names, own = scenario, feature_names(scenario), own_features(scenario)
        known = {name: (index, -1, -1) for index, name in enumerate(FEATURES)}
        known |= {GROUP + group.name: (-1, index, -1) for index, group in enumerate(scenario.groups)}
        known |= dict.fromkeys(names if scenario.sliced else own, (-1, -1, -1))
        self.rows = len(scenario.groups) if scenario.sliced else scenario.users
        subchannels = range(scenario.cell.subchannels if scenario.observation == "full" else 0)
        self.columns: Records = np.array(
            [*(known[name] for name in names), *((-1, -1, n) for n in subchannels)], COLUMN
        )
        self.own = [(names.index(name), f"the feature {name}", function) for name, function in own.items()]

    @property
    def space(self) -> spaces.Space[Any]:
        """It is flat, so that any library takes it. A user's own features are not held to [-1, 1]."""
        high = np.ones((self.rows, len(self.columns)), np.float32)
        high[:, [column for column, _, _ in self.own]] = LARGEST
        return spaces.Box(-high.ravel(), high.ravel(), dtype=np.float32)

    def add_own(self, report: Report, rows: Singles) -> None:
        """Fill the user's columns of `rows`, (cells, K, columns), from a report with a cell axis."""
        for column, label, function in self.own:
            values = checked_array(label, call(label, function, report), "(cells, K)", rows.shape[:2])
            values[~report.active] = 0.0
            check_range(label, values)
            rows[:, :, column] = values

    def of_report(self, report: Report) -> Singles:
        """The flat observation of each cell of a report, as an environment of the scenario would give it."""
        config, state = kernel_inputs_for(self._scenario, report)
        cells, users = state.users.shape
        rows = np.empty((cells, users, len(self.columns)), np.float32)
        observe(config, self.columns, state, np.empty((cells, SCRATCH_ROWS, users)), rows)
        self.add_own(report.with_cell_axis(), rows)
        return rows.reshape(cells, -1)


class SliceObserver(Observer):
    """The observation of a scenario with slices. It is taken once in many frames, so NumPy is fast enough."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._scales = scales_of(scenario, float(config_of(scenario).setup["max_efficiency"][0]))
        own, names = own_features(scenario), feature_names(scenario)
        self._built_in = [(column, name) for column, name in enumerate(names) if name not in own]

    def fill(self, slices: SliceReport, rows: Singles) -> None:
        """Fill the built-in columns of `rows`, (cells, S, columns)."""
        for column, name in self._built_in:
            rows[:, :, column] = np.minimum(SLICE_FEATURES[name].compute(slices, self._scales), 1.0)

    def add_own(self, report: Report, rows: Singles) -> None:
        for column, label, function in self.own:
            values = checked_array(label, call(label, function, report), "(cells, S)", rows.shape[:2])
            check_range(label, values)
            rows[:, :, column] = values

    def of_report(self, report: Report) -> Singles:
        report = report.with_cell_axis()
        rows = np.empty((report.cells, self.rows, len(self.columns)), np.float32)
        self.fill(report.slices, rows)
        self.add_own(report, rows)
        return rows.reshape(report.cells, -1)


def observer_of(scenario: Scenario) -> Observer:
    """The observer of users or of slices, as the scenario's action mode asks."""
    return SliceObserver(scenario) if scenario.sliced else Observer(scenario)


@leaf
def observe(config: Config, columns: Records, state: SchedulerState, scratch: Floats, rows: Singles) -> None:
    """Fill `rows`, (cells, K, columns). `scratch` is (cells, SCRATCH_ROWS, K)."""
    setup = config.setup[0]
    for b in range(len(rows)):
        users, snr = state.users[b], state.snr[b]
        wideband_snr, efficiency, values = scratch[b, 0], scratch[b, 1], scratch[b, 2]
        for k in range(len(users)):
            wideband_snr[k] = (mean_of(snr[k]) if snr.shape[1] > 1 else snr[k, 0]) * setup.equal_w
        spectral_efficiencies(setup, users, wideband_snr, efficiency)
        view = CellView(
            setup=setup,
            profiles=config.profiles,
            tables=config.tables,
            cell=state.cells[b],
            users=users,
            flows=state.flows[b],
            snr=snr,
            mean_snr=state.mean_snr[b],
            wideband_snr=wideband_snr,
            efficiency=efficiency,
            scratch=scratch[b, 3],
        )
        for index in range(len(columns)):
            _compute_column(columns[index], view, values)
            for k in range(len(users)):
                rows[b, k, index] = min(max(values[k], -1.0), 1.0) if users[k].active else 0.0


@inline
def _compute_column(column: Record, view: CellView, out: Floats) -> None:
    if column.feature >= 0:
        for k in range(len(out)):
            out[k] = 0.0
        _compute_feature(column.feature, view, out)
    elif column.group >= 0:
        for k in range(len(out)):
            out[k] = view.profiles[k].group == column.group
    elif column.subchannel >= 0:
        for k in range(len(out)):
            view.scratch[k] = view.snr[k, min(column.subchannel, view.snr.shape[1] - 1)] * view.setup.equal_w
        to_db_over_60(view.scratch, out)
