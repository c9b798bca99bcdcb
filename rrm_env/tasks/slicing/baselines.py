"""The standard ways to divide the band between slices."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.baselines import Policy, SlicePolicy, key, register
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.slicing.features import scales_of
from rrm_env.tasks.slicing.split import Split

_LOAD_SMOOTHING = 0.05  # the weight of the last step in the average load of a user
_LEAST_ACHIEVED = 0.02  # so that a slice in outage keeps a claim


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


@register("margin-split")
class MarginSplit(_Averaging):
    """Reserves the band for the strictest slice first, with a margin, and gives the rest where it helps most.

        strictest:  need = reserve + (margin x users x load of a user + gain x backlog) / quality^caution
        others:     need = (floor + keep x use + catch_up x backlog + urgency x delay / deadline
                            + pressure x violations) x achieved^power
        part[s] = need[s] + (1 - sum of needs) x give[s] / sum of give

    The strictest slice has the shortest deadline. Its `quality` is its users' mean spectral efficiency over
    the link's highest, so it gets a wider margin against fading when its users are weak. The load of a user
    is a slow average of its arrivals over the peak rate. `achieved` is the efficiency at which a slice sent
    in the last step, over the highest, so a scarce band goes to the slices that make the most of it. Only
    slices with a throughput target count their violations; for the others, it is too late by then.

    Each need is multiplied by exp(bias), and is at most 1. What is spare or lacking is shared in proportion
    to `give`, which is the need, and for the strictest slice only `flexibility` times its need.

    Source: this rule is ours. Its defaults were fitted on validation episodes of Slicing.
    """

    tunable = (
        "bias", "reserve", "margin", "gain", "caution", "flexibility", "keep", "catch_up", "urgency",
        "pressure", "power",
    )  # fmt: skip

    class Parameters(SlicePolicy.Parameters):
        reserve: float = key("The strictest slice's band for users who may arrive.", 0.073, ge=1e-4, le=1)
        margin: float = key("The factor on the strictest slice's load.", 0.9, ge=0.001, le=100)
        gain: float = key("The weight of the strictest slice's backlog.", 1.5, ge=0.001, le=100)
        caution: float = key("The exponent of the strictest slice's channel quality.", 1.6, ge=0.01, le=10)
        flexibility: float = key("How much the strictest slice's part gives way.", 0.23, ge=0.001, le=1000)
        floor: float = key("The need of another slice that is idle.", 0.005, ge=1e-6, le=1)
        keep: float = key("The weight of the band that another slice used.", 0.25, ge=0.001, le=100)
        catch_up: float = key("The weight of another slice's backlog.", 0.16, ge=0.001, le=100)
        urgency: float = key("The weight of another slice's delay.", 0.27, ge=0.001, le=100)
        pressure: float = key("The weight of the violations of a throughput target.", 2.5, ge=0.001, le=100)
        power: float = key("The exponent of another slice's achieved efficiency.", 0.48, ge=0.001, le=10)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        groups, self._scales = scenario.groups, scales_of(scenario)
        deadlines = np.array([(one.users and one.traffic.deadline_s) or np.inf for one in groups])
        self._strictest = (deadlines == deadlines.min()) & np.isfinite(deadlines)
        self._of_throughput = np.array([one.utility.of != "on-time" for one in groups])

    def claims(self, report: Report) -> Floats:
        slices, own, by = report.slices, self.parameters, self._scales
        backlog = np.minimum(slices.backlog_demand, 1.0)
        quality = np.where(slices.users > 0, slices.efficiency / by.efficiency, 1.0)
        offered, users = self.averaged(report, np.stack([slices.offered_bps, slices.users]), _LOAD_SMOOTHING)
        load = slices.users * offered / np.maximum(users, 1e-9) / by.peak_bps
        reserved = own.reserve + (own.margin * load + own.gain * backlog) / quality**own.caution
        achieved = np.divide(
            slices.throughput_bps / by.peak_bps, slices.use, out=quality, where=slices.use > 0
        )
        wanted = own.floor + own.keep * slices.use + own.catch_up * backlog
        wanted += (
            own.urgency * slices.delay_s / by.budget_s
            + own.pressure * slices.violations * self._of_throughput
        )
        wanted *= achieved.clip(_LEAST_ACHIEVED, 1) ** own.power
        return np.asarray(np.where(self._strictest, reserved, wanted))

    def decide(self, report: Report) -> Split:
        need = np.minimum(self.claims(report) * self.slice_weights, 1.0)
        give = need * np.where(self._strictest, self.parameters.flexibility, 1.0)
        spare = 1 - need.sum(axis=1, keepdims=True)
        parts = np.maximum(need + spare * give / give.sum(axis=1, keepdims=True), 0.0)
        return Split(parts / parts.sum(axis=1, keepdims=True))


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
