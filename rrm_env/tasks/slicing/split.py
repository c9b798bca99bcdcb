"""A decision about slices, and what it is based on."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.allocation import Decision, real_array
from rrm_env.cell.layout import Layout
from rrm_env.numerics.arrays import Floats, Records, record_type
from rrm_env.scenario.scenario import Scenario


class Split(Decision):
    """How the band is divided between S slices. `env.step` takes it in the modes "slices" and "split".

    Args:
        parts: (S,) each slice's fraction of the band, or (cells, S) for a vector environment. They must sum
            to at most 1. The cell keeps them within each slice's `min_share` and `max_share`, and rounds them
            to whole subchannels or slots, by the largest remainder. Each of several sites is one cell.
        frames: The frames for which the split lasts. By default, the scenario's `decision_frames`.
    """

    _needs = "action='slices' or 'split'"

    def __init__(self, parts: ArrayLike, frames: int | None = None) -> None:
        whole = isinstance(frames, numbers.Integral) and not isinstance(frames, bool)
        if frames is not None and not (whole and frames >= 1):
            raise ValueError(f"Split.frames must be a whole number from 1 up, not {frames!r}")
        self.parts: Floats = real_array(parts, "Split.parts")
        self.frames = frames

    def __repr__(self) -> str:
        return f"Split({self.parts.round(4).tolist()}, frames={self.frames})"

    def _of_first_cell(self) -> "Split":
        return Split(self.parts[0], self.frames)

    @classmethod
    def _stacked(cls, decisions: Sequence["Split"], layout: Layout, scenario: Scenario) -> "Split":
        if not scenario.sliced:
            raise ValueError(f"a Split needs {cls._needs}, not '{scenario.action}'")
        if len({one.frames for one in decisions}) > 1:
            raise ValueError("the splits of the cells of a batch must last for the same frames")
        parts = [one._by_cell(layout, scenario) for one in decisions]
        return Split(np.concatenate(parts), decisions[0].frames)

    def _by_cell(self, layout: Layout, scenario: Scenario) -> Floats:
        axis = "slices" if layout.has_cell_axis else "slices,"
        return layout.per_cell(self.parts, "Split.parts", axis, (len(scenario.groups),))


@dataclass(frozen=True, eq=False)
class SliceReport:
    """Each slice's key performance indicators over the last step, as a RAN controller would receive them.

    Every array is (S,), or (cells, S) in a vector environment or with several sites.
    After a reset, those over the last step are 0.

    Attributes:
        offered_bps: The bit/s that arrived. A full buffer has no arrivals.
        throughput_bps: The bit/s that were delivered.
        share: The fraction of the band that the slice was given.
        use: The fraction of the band that its users were granted. With lending, it can exceed `share`.
        backlog_bits: The bits that can be sent now; inf for a full buffer.
        delay_s: The longest head-of-line delay that any of its users had.
        loss: The dropped bits, as a fraction of those that were dropped or delivered.
        efficiency: The mean spectral efficiency of its present users at their mean SNRs, in bits per symbol.
        users: The users that are present now.
        violations: The fraction of its users' frames in which they were below their utility's `target`.
        demand: The fraction of the band that the arrivals would need at their users' mean SNRs. Each full
            buffer counts as 1.
        backlog_demand: The same for sending the backlog within `decision_frames`.
    """

    offered_bps: Floats
    throughput_bps: Floats
    share: Floats
    use: Floats
    backlog_bits: Floats
    delay_s: Floats
    loss: Floats
    efficiency: Floats
    users: Floats
    violations: Floats
    demand: Floats
    backlog_demand: Floats


# One slice's `SliceReport`, as kernels write it
INDICATORS = record_type(**{field.name: float for field in fields(SliceReport)})


def slice_report(task_state: Records | None, batched: bool = True) -> SliceReport:
    """The report of the `INDICATORS`, (cells, S), that the controller keeps as its state."""
    if task_state is None or task_state.dtype != INDICATORS:
        raise AttributeError("only an environment with action='slices' or 'split' reports on slices")
    indicators = task_state if batched else task_state[0]
    return SliceReport(*(indicators[name].copy() for name in INDICATORS.names or ()))
