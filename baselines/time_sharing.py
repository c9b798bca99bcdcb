"""Paper E's schedulers that share the frame in time at a fixed power."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rrm_env.arrays import Array, Floats, Singles
from rrm_env.baselines.calibration import Calibration
from rrm_env.baselines.needs import concave, flat, rate_utilities, shannon, throughput_utilities
from rrm_env.baselines.outlook import Outlook
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.sharing import BlockPolicy, SharingPolicy, default_blocks, fill_frame_rates
from rrm_env.baselines.solvers.feedback import qtsl, qtsl_gains, region_of
from rrm_env.baselines.solvers.max_min import tumm_weights
from rrm_env.baselines.solvers.time_sharing import gs, ts
from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.curves import log_gain
from rrm_env.cell.report import Report, unpack
from rrm_env.cell.rules import rules_of
from rrm_env.scenario.scenario import Scenario

_MAX_TABLE = 2**13  # regions x slots
_MAX_CORRECTION = 50.0  # of a log weight


def _few_bits(scenario: Scenario) -> str | None:
    if not scenario.feedback.bits:
        return "feedback.bits of 1 or more"
    small = 2**scenario.feedback.bits * default_blocks(scenario) <= _MAX_TABLE
    return None if small else f"feedback regions x slots of at most {_MAX_TABLE:,}"


@register("ts")
class Ts(SharingPolicy):
    """Time sharing (paper E): the shares that maximise this frame's sum of utilities."""

    needs = (throughput_utilities, concave)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return ts(quality, outlook.utilities, outlook.queue)


@register("gs")
class Gs(SharingPolicy):
    """Gradient scheduling (paper E): the whole frame to the largest marginal utility times rate."""

    needs = (throughput_utilities, concave)

    def decide(self, report: Report) -> Allocation:
        unit_bps = unpack(report)[0].profiles["unit_bps"]
        rates = np.minimum(self.frame_rates(report), report.queue / self.scenario.cell.frame_s)
        cells = zip(rates / unit_bps, report.throughput / unit_bps, strict=True)
        return Allocation(self.laid_out(report, [gs(c, self.utilities.shifted(mean)) for c, mean in cells]))

    def log_weights(self, report: Report) -> Floats:
        return self.marginals(report)


@register("qtsl")
class Qtsl(BlockPolicy):
    """Quantised time sharing with limited feedback (paper E): each slot to the largest expected gain.

    The expectation is over Rayleigh fading about the reported mean SNR, taken to the nearest 0.1 dB.
    """

    needs = (rate_utilities, concave, shannon, flat, _few_bits)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._rows: dict[tuple[int, int], Floats] = {}  # by group and mean SNR

    def decide(self, report: Report) -> Allocation:
        rules, view, _ = unpack(report)
        groups, parts = rules.profiles["group"].tolist(), []
        tenths_db = np.rint(100 * np.log10(report.mean_snr + 1e-40)).astype(int).tolist()
        for b, idle in enumerate(report.queue == 0):
            region = region_of(view.snr[b, :, 0], view.mean_snr[b], self.scenario.feedback.bits)
            gains = np.array(
                [self._row(*user)[r] for *user, r in zip(groups, tenths_db[b], region, strict=True)]
            )
            gains[idle] = -math.inf
            parts.append(qtsl(np.zeros_like(region), gains[:, None]) / self.blocks)
        return Allocation(self.laid_out(report, parts))

    def _row(self, group: int, tenths_db: int) -> Floats:
        if (group, tenths_db) not in self._rows:
            scenario = self.scenario
            utility, cell = scenario.groups[group].utility, scenario.cell
            mean = 10 ** (tenths_db / 100 - scenario.link.gap_db / 10) * cell.equal_power_w
            bandwidth = scenario.symbols_hz * cell.subchannels / utility.unit_bps
            table = qtsl_gains([mean], scenario.feedback.bits, self.blocks, utility, bandwidth)
            self._rows[group, tenths_db] = table[0]
        return self._rows[group, tenths_db]


@register("tumm")
class Tumm(SharingPolicy):
    """Time-average utility max-min (paper E): time sharing with weights that level the mean utilities.

    The weights are fitted to the channel's distribution. A user whose total utility leads the lowest then
    has its weight cut by about what would undo the lead within `horizon_frames`, or by the episode's end.
    """

    needs = (rate_utilities, concave)

    class Parameters(Policy.Parameters):
        horizon_frames: Annotated[float, Field(ge=1, le=1e15)] = 100.0

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._calibration: Calibration[tuple[Floats, float]] = Calibration(scenario)

    def decide(self, report: Report) -> Allocation:
        horizon = min(self.parameters.horizon_frames, max(self.scenario.frames - report.frame, 1))
        means, totals, parts = unpack(report)[1].mean_snr, report.total_utility, []
        rates = self.frame_rates(report)
        for b, (utilities, gain, queue) in enumerate(self.outlooks(report)):
            weights, log_response = self._calibration.get(means[b], self._fit)
            log_lead = np.log(totals[b] - totals[b].min() + 1e-300) - log_response - math.log(horizon)
            correction = np.exp(np.minimum(log_lead, math.log(_MAX_CORRECTION)))
            parts.append(ts(rates[b] * gain, utilities, queue, weights * np.exp(-correction)))
        return Allocation(self.laid_out(report, parts))

    def _fit(self, snr: Singles) -> tuple[Floats, float]:
        """The weights, and the log of the utility that a typical user gains as its rate grows e-fold."""
        setup, profiles, tables = rules_of(self.scenario)
        users, rates = np.zeros(snr.shape[:2], state.USER), np.empty(snr.shape[:2])
        users["queue"], users["offset"] = math.inf, setup["first_offset"]
        fill_frame_rates(setup, users, snr, rates)
        rates /= profiles["unit_bps"]
        typical = zip(self.utilities.curves, rates.mean(axis=0) / len(profiles), strict=True)
        responses = [log_gain(curve, tables, x / math.e, x - x / math.e) for curve, x in typical]
        log_response = np.median([response for response in responses if response > -math.inf] or [0.0])
        return tumm_weights(rates, self.utilities, tolerance=1e-3, rounds=60), float(log_response)
