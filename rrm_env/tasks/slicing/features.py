"""The observation of the modes that divide the band: one row for each slice."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rrm_env.cell.config import config_of
from rrm_env.cell.report import Report, task_state_of
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.slicing.split import SliceReport, slice_report


class Scales(NamedTuple):
    """The constants of a scenario by which the features are divided."""

    peak_bps: float  # the whole band at the link's highest spectral efficiency
    efficiency: float  # that highest efficiency
    budget_s: Floats  # (S,) each slice's deadline, or 100 ms if it has none
    users: Floats  # (S,) each slice's UE slots


def scales_of(scenario: Scenario) -> Scales:
    """The constants of one scenario."""
    efficiency = float(config_of(scenario).setup["max_efficiency"][0])
    return Scales(
        peak_bps=efficiency * scenario.symbols_hz * scenario.cell.subchannels,
        efficiency=efficiency,
        budget_s=np.array([group.traffic.deadline_s or 0.1 for group in scenario.groups]),
        users=np.array([max(group.users, 1) for group in scenario.groups], np.float64),
    )


class SliceFeature(NamedTuple):
    """What a feature means, and how it is computed. Its values are then clipped to at most 1."""

    definition: str
    compute: Callable[[SliceReport, Scales], Floats]


# Square roots spread out small values, so that a narrow slice is resolved as well as a wide one.
SLICE_FEATURES = {
    "offered": SliceFeature(
        "sqrt(arrival rate / peak rate), where the peak rate is the whole band's at the highest MCS",
        lambda slices, by: np.sqrt(slices.offered_bps / by.peak_bps),
    ),
    "throughput": SliceFeature(
        "sqrt(delivered rate / peak rate)",
        lambda slices, by: np.sqrt(slices.throughput_bps / by.peak_bps),
    ),
    "share": SliceFeature(
        "sqrt(the fraction of the band that the slice was given)",
        lambda slices, by: np.sqrt(slices.share),
    ),
    "use": SliceFeature(
        "sqrt(the fraction of the band that it used)", lambda slices, by: np.sqrt(slices.use)
    ),
    "demand": SliceFeature(
        "sqrt(d / 2), where d is the fraction of the band that its arrivals would need",
        lambda slices, by: np.sqrt(slices.demand / 2),
    ),
    "backlog": SliceFeature(
        "sqrt(b / 2), where b is the fraction of the band that would send its backlog in one step",
        lambda slices, by: np.sqrt(slices.backlog_demand / 2),
    ),
    "delay": SliceFeature(
        "the longest head-of-line delay over the deadline, or over 100 ms if there is none",
        lambda slices, by: slices.delay_s / by.budget_s,
    ),
    "loss": SliceFeature(
        "sqrt(the fraction of its bits that were dropped)",
        lambda slices, by: np.sqrt(slices.loss),
    ),
    "efficiency": SliceFeature(
        "its users' mean spectral efficiency over the link's highest",
        lambda slices, by: slices.efficiency / by.efficiency,
    ),
    "users": SliceFeature(
        "the fraction of its UE slots that hold a user", lambda slices, by: slices.users / by.users
    ),
    "violations": SliceFeature(
        "the fraction of its users' frames in which they missed their service target",
        lambda slices, by: slices.violations,
    ),
}


class SliceObserver(Observer):
    """A row for each slice. It is taken once in many frames, so NumPy is fast enough."""

    row_letter = "S"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._scales = scales_of(scenario)

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return [*SLICE_FEATURES]

    @staticmethod
    def row_names(scenario: Scenario) -> tuple[str, ...]:
        return tuple(group.name for group in scenario.groups)

    def fill(self, report: Report, rows: Singles) -> None:
        self._fill(task_state_of(report), rows)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        return simulator.bind(self._fill, (), (simulator.task_state, rows))

    def _fill(self, indicators: Records, rows: Singles) -> None:
        slices = slice_report(indicators)
        for column, name in self.built_in:
            rows[:, :, column] = SLICE_FEATURES[name].compute(slices, self._scales)
        np.minimum(rows, 1.0, out=rows)  # the user's own columns are filled later
