"""The standard ways to divide the band between slices."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.baselines import Policy, SlicePolicy, key, register
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario


@register("equal-split")
class EqualSplit(SlicePolicy):
    """Every slice gets the same part of the band.

        part[s] = 1 / S

    Source: the textbook rule, also called hard slicing.
    """

    class Parameters(Policy.Parameters):
        """This rule has no parameters."""

    def claims(self, report: Report) -> Floats:
        return np.ones((report.cells, len(self.slice_weights)))


@register("static-split")
class StaticSplit(SlicePolicy):
    """Every slice gets a fixed part of the band. Tuned, this is the best static split.

        part[s] = exp(bias[s]) / sum of exp(bias)

    Source: the textbook rule, by which operators reserve resources for slices.
    """

    tunable = ("bias",)

    def claims(self, report: Report) -> Floats:
        return np.ones((report.cells, len(self.slice_weights)))


class _Averaging(SlicePolicy):
    """A policy that remembers a moving average for each slice, and starts it anew in each episode."""

    remembers = True
    _average: Floats | None = None

    def reset(self, seeds: Sequence[int]) -> None:
        self._average = None

    def averaged(self, report: Report, values: Floats, weight: Floats | float) -> Floats:
        """The average after a new value of this `weight`. It starts from the first value after a reset."""
        if report.frame == 0 or self._average is None or self._average.shape != values.shape:
            self._average = None if report.frame == 0 else values
            return values
        self._average = self._average + weight * (values - self._average)
        return self._average


class _Proportional(_Averaging):
    """Claims are a smoothed `need`, as a fraction of the band, plus a reserve."""

    tunable: ClassVar[tuple[str, ...]] = ("bias", "reserve", "power", "smoothing")

    class Parameters(SlicePolicy.Parameters):
        reserve: dict[str, Annotated[float, Field(ge=0, le=10)]] = key(
            "A fraction of the band that is added to each slice's need, by the slice's name.", factory=dict
        )
        power: float = key("The exponent of the need.", 1.0, ge=0, le=10)
        smoothing: float = key(
            "The weight of the last step in the moving average of the need.", 0.5, ge=0.01, le=1
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._reserve = self.by_slice("reserve")

    def need(self, report: Report) -> Floats:
        raise NotImplementedError

    def claims(self, report: Report) -> Floats:
        need = self.averaged(report, self.need(report), self.parameters.smoothing)
        claims: Floats = (need + self._reserve) ** self.parameters.power
        return claims


@register("demand-split")
class DemandSplit(_Proportional):
    """Demand-proportional slicing: each slice's part follows the resources that its arrivals need.

        claim[s] = exp(bias[s]) x (average of demand[s] + reserve[s])^power

    The demand is the offered load of each user over its spectral efficiency, summed over the slice.

    Source: the textbook rule.
    """

    def need(self, report: Report) -> Floats:
        return report.slices.demand


@register("backlog-split")
class BacklogSplit(_Proportional):
    """Backlog-based slicing: each slice's part follows the resources that would empty its queues.

        claim[s] = exp(bias[s]) x (average of (use[s] + gain x backlog[s]) + reserve[s])^power

    The backlog is the fraction of the band that would send it in one step, and `use` is the fraction that
    the slice used in the last step. Without that term, a slice would lose its band whenever it kept up.

    Source: the textbook rule, which is queue-length-based control of each slice's rate.
    """

    tunable = (*_Proportional.tunable, "gain")

    class Parameters(_Proportional.Parameters):
        gain: float = key("The weight of the backlog against the last step's use.", 0.5, ge=0.001, le=1000)

    def need(self, report: Report) -> Floats:
        need: Floats = report.slices.use + self.parameters.gain * report.slices.backlog_demand
        return need


@register("pf-split")
class ProportionalFairSplit(_Averaging):
    """Proportional fairness between slices: parts follow the rate that each could have over what it had.

        claim[s] = exp(bias[s]) x (possible[s] / (average throughput[s] + floor))^power

    The possible rate is that of the whole band at the slice's mean spectral efficiency, but no more than its
    arrivals and its backlog could fill. The floor is `floor` bits per symbol on the whole band.

    Source: the baseline of that name in lasseufpa/rrm-slice-rl; this form of it is ours.
    """

    tunable = ("bias", "power", "smoothing", "floor")

    class Parameters(SlicePolicy.Parameters):
        power: float = key("The exponent of the metric.", 1.0, ge=0, le=10)
        smoothing: float = key("The weight of the last step in the average throughput.", 0.1, ge=0.001, le=1)
        floor: float = key(
            "It is added to the average throughput, in bits per symbol.", 0.1, ge=1e-6, le=1000
        )

    def claims(self, report: Report) -> Floats:
        slices, band_hz = report.slices, self.scenario.symbols_hz * self.scenario.cell.subchannels
        possible = slices.efficiency * np.minimum(slices.demand + slices.backlog_demand, 1.0)
        average = self.averaged(report, slices.throughput_bps / band_hz, self.parameters.smoothing)
        claims: Floats = (possible / (average + self.parameters.floor)) ** self.parameters.power
        return claims


@register("nvs")
class Nvs(SlicePolicy):
    """NVS: each frame goes whole to the slice that is furthest behind its reserved share of the frames.

        winner = the slice with data that has the largest reserved[s] / average share[s]

    The reserved shares are in proportion to exp(bias). A slice's average stands still while it has no data.
    Saturated slices converge to their reserved shares. It decides in every frame, which an agent may not.

    Source: the network virtualisation substrate (NVS), as elvinlife/RadioSaber implements it.
    """

    tunable = ("bias", "smoothing")
    remembers = every_frame = True
    _average: Floats | None = None

    class Parameters(SlicePolicy.Parameters):
        smoothing: float = key("The weight of the last frame in the average shares.", 0.01, ge=1e-4, le=1)

    def reset(self, seeds: Sequence[int]) -> None:
        self._average = None

    def claims(self, report: Report) -> Floats:
        reserved, backlogged = self.slice_weights / self.slice_weights.sum(), report.slices.backlog_bits > 0
        if report.frame == 0 or self._average is None or self._average.shape != backlogged.shape:
            self._average = np.tile(reserved, (report.cells, 1))
        behind = np.where(backlogged, reserved / np.maximum(self._average, 1e-300), -1.0)
        chosen = np.eye(len(reserved))[behind.argmax(axis=1)]
        self._average += self.parameters.smoothing * backlogged * (chosen - self._average)
        return np.asarray(chosen)
