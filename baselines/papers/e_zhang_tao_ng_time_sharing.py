"""Paper E: Zhang, Tao and Ng, "Utility-Based Wireless Resource Allocation for Variable Rate Transmission".

Its schedulers share one channel's frame in time.
"""

import math
from typing import Any

import numpy as np

from rrm_env.baselines.bases.sharing import BlockPolicy, SharingPolicy, default_blocks
from rrm_env.baselines.bases.utility import FrameProblem
from rrm_env.baselines.needs import (
    average_budget,
    concave,
    flat,
    full_buffers,
    one_measure,
    one_site,
    rate_utilities,
    shannon,
    throughput_utilities,
)
from rrm_env.baselines.papers.calibration import Calibration
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.feedback import qtsl, qtsl_gains, region_of
from rrm_env.baselines.solvers.max_min import tumm_weights
from rrm_env.baselines.solvers.power_control import jtpc
from rrm_env.baselines.solvers.power_prices import jtpc_prices
from rrm_env.baselines.solvers.time_sharing import gs, ts
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.utility.curves import log_gain
from rrm_env.numerics.arrays import Array, Floats, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key
from rrm_env.scenario.utility import Utility
from rrm_env.tasks.base.modes import water_fills

_MAX_TABLE = 2**13  # regions x slots
_MAX_CORRECTION = 50.0  # the most by which TUMM lowers a log weight
_RESERVE = 0.1  # the credit that JTPC keeps for good channels, as a part of the horizon's budget


def _few_bits(scenario: Scenario) -> str | None:
    if not scenario.feedback.bits:
        return "feedback.bits of 1 or more"
    small = 2**scenario.feedback.bits * default_blocks(scenario) <= _MAX_TABLE
    return None if small else f"feedback regions x slots of at most {_MAX_TABLE:,}"


@register("ts")
class Ts(SharingPolicy):
    """Time sharing (paper E): the shares that maximise this frame's sum of utilities.

        share[k] = max(U[k]'^-1(x / c[k]) / c[k], 0), at the x where the shares sum to 1

    c is the user's rate with the whole frame.

    Source: paper E, section III and equation 4; see `solvers.time_sharing.ts`.
    """

    needs = (throughput_utilities, concave)

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return ts(quality, problem.utilities, problem.headroom)


@register("gs")
class Gs(SharingPolicy):
    """Gradient scheduling (paper E): the whole frame to the largest marginal utility times rate.

        user = argmax of U[k]'(R[k]) c[k], for the average throughput R and the whole frame's rate c

    Source: paper E, equation 5; see `solvers.time_sharing.gs`.
    """

    needs = (throughput_utilities, concave)

    def decide(self, report: Report) -> Allocation:
        rates = np.minimum(self.frame_rates(report), report.queue / self.scenario.cell.frame_s)
        cells = zip(rates / self.unit_bps, report.throughput / self.unit_bps, strict=True)
        parts = [gs(c, self.utilities.shifted(mean)) for c, mean in cells]
        return Allocation(self.to_shares(parts, report.free))

    def log_weights(self, report: Report) -> Floats:
        return self.log_gradient_weights(report)

    def acts_exactly(self, scenario: Scenario) -> bool:
        fills = water_fills(scenario)
        if scenario.action in ("weights", "user"):  # these reallocate what the chosen user cannot fill
            return not (flat(scenario) or full_buffers(scenario) or (scenario.action == "weights" and fills))
        return (scenario.action == "assignment" and not fills) or super().acts_exactly(scenario)


@register("qtsl")
class Qtsl(BlockPolicy):
    """Quantised time sharing with limited feedback (paper E): each slot to the largest expected gain.

        next slot = argmax of E[U[k](j + 1 slots) - U[k](j slots) | reported SNR region], where k holds j

    The expectation is over Rayleigh fading about the reported mean SNR, taken to the nearest 0.1 dB.

    Source: paper E, section V-A and equation 13; see `solvers.feedback.qtsl`.
    """

    needs = (rate_utilities, concave, shannon, flat, _few_bits)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._rows: dict[tuple[int, int], Floats] = {}  # by utility and mean SNR
        own = [group.utility for group in scenario.members]
        self._distinct: list[Utility] = list(dict.fromkeys(own))
        self._indices = [self._distinct.index(utility) for utility in own]

    def decide(self, report: Report) -> Allocation:
        snr, mean_snr, parts = report.snr[:, :, 0], report.mean_snr, []
        tenths_db = np.rint(100 * np.log10(mean_snr + 1e-40)).astype(int).tolist()
        for b, idle in enumerate(report.queue == 0):
            region = region_of(snr[b], mean_snr[b], self.scenario.feedback.bits)
            gains = np.array(
                [self._row(*user)[r] for *user, r in zip(self._indices, tenths_db[b], region, strict=True)]
            )
            gains[idle] = -math.inf
            parts.append(qtsl(np.zeros_like(region), gains[:, None]) / self.blocks)
        return Allocation(self.to_shares(parts, report.free))

    def _row(self, index: int, tenths_db: int) -> Floats:
        if (index, tenths_db) not in self._rows:
            scenario = self.scenario
            utility, cell = self._distinct[index], scenario.cell
            mean = 10 ** (tenths_db / 100 - scenario.link.gap_db / 10) * cell.equal_power_w
            bandwidth = scenario.symbols_hz * cell.subchannels / utility.unit_bps
            table = qtsl_gains([mean], scenario.feedback.bits, self.blocks, utility, bandwidth)
            self._rows[index, tenths_db] = table[0]
        return self._rows[index, tenths_db]


@register("tumm")
class Tumm(SharingPolicy):
    """Time-average utility max-min (paper E): time sharing with weights that level the mean utilities.

        maximise the sum of w[k] U[k](share[k] c[k]), for the whole frame's rate c

    The weights w are fitted to the channel's distribution. A user whose total utility leads the lowest then
    has its weight cut by about what would undo the lead within `horizon_frames`, or by the episode's end.

    Source: paper E, section V-B; see `solvers.max_min.tumm_weights`. The weight updates are ours.
    """

    needs = (rate_utilities, concave, one_site)

    class Parameters(Policy.Parameters):
        horizon_frames: float = key("The frames within which a lead is undone.", 100.0, ge=1, le=1e15)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._calibration: Calibration[tuple[Floats, float]] = Calibration(scenario)

    def decide(self, report: Report) -> Allocation:
        horizon = min(self.parameters.horizon_frames, max(self.scenario.frames - report.frame, 1))
        means, totals, parts = report.mean_snr, report.total_utility, []
        rates = self.frame_rates(report)
        counted = report.active | np.array([group.stay is not None for group in self.scenario.members])
        for b, (utilities, x_per_bps, headroom, _) in enumerate(self.frame_problems(report)):
            weights, log_response = self._calibration.get(means[b], self._fit)
            lead = (totals[b] - totals[b].min(where=counted[b], initial=math.inf)).clip(min=0)
            log_lead = np.log(lead + 1e-300) - log_response - math.log(horizon)
            correction = np.exp(np.minimum(log_lead, math.log(_MAX_CORRECTION)))
            parts.append(ts(rates[b] * x_per_bps, utilities, headroom, weights * np.exp(-correction)))
        return Allocation(self.to_shares(parts, report.free))

    def _fit(self, snr: Singles) -> tuple[Floats, float]:
        """The weights, and the log of the utility that a typical user gains as its rate grows e-fold."""
        rates, (curves, tables) = self.frame_rates_at(snr) / self.unit_bps, self.utilities
        typical = zip(curves, rates.mean(axis=0) / len(curves), strict=True)
        responses = [log_gain(curve, tables, x / math.e, x - x / math.e) for curve, x in typical]
        log_response = np.median([response for response in responses if response > -math.inf] or [0.0])
        return tumm_weights(rates, self.utilities, tolerance=1e-3, rounds=60), float(log_response)


@register("jtpc")
class Jtpc(SharingPolicy):
    """Joint time sharing and power control (paper E): buys power at a price that keeps the average budget.

        maximise the sum of U[k](share[k] log2(1 + snr[k] p[k])) - price[k] share[k] p[k]

    The prices are fitted to the channel's distribution. The paper may overspend in any frame, but this cell
    may spend only the power that it has saved, its credit. So a price moves to steer the credit to a small
    reserve within `horizon_frames`, and to zero by the episode's end. A frame that would still spend more
    than the credit is scaled back.

    Source: paper E, section IV; see `solvers.power_control.jtpc`.
    """

    needs = (rate_utilities, concave, shannon, average_budget, flat, one_measure)
    sets_power = True

    class Parameters(Policy.Parameters):
        horizon_frames: float = key(
            "The frames within which the credit is steered back.", 30.0, ge=1, le=1e15
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        cell = scenario.cell
        self._own_budgets = cell.power == "average-per-user"
        self._budget_w = cell.power_w / (scenario.users if self._own_budgets else 1)
        self._bandwidth = scenario.symbols_hz * cell.subchannels / scenario.members[0].utility.unit_bps
        self._calibration: Calibration[Floats] = Calibration(scenario)

    def decide(self, report: Report) -> Allocation:
        subchannels, means = self.scenario.cell.subchannels, report.mean_snr
        snr = self.usable_snr(report)[:, :, 0].astype(float) / subchannels  # per watt over the whole band
        credit = report.credit_w.reshape(len(snr), -1).clip(min=0.0)
        left = max(self.scenario.frames - report.frame, 1)
        horizon = min(self.parameters.horizon_frames, left)
        # The power to spend now, as a multiple of the budget
        spending = 1 + (credit / self._budget_w - 1 - _RESERVE * (horizon - 1)) / horizon
        parts, energy = [], np.empty(snr.shape)
        for b, (utilities, _, headroom, _) in enumerate(self.frame_problems(report)):
            log_prices = self._calibration.get(means[b], self._fit) - np.log(spending[b].clip(min=1e-3))
            part, power = jtpc(snr[b], log_prices, utilities, self._bandwidth, headroom)
            parts.append(part)
            energy[b] = part * np.minimum(power, 1e100)
        share = self.to_shares(parts, report.free)
        time = share.sum(axis=2)
        energy[(time < 1e-100) | (energy < 1e-100)] = 0.0
        wanted = (energy if self._own_budgets else energy.sum(axis=1, keepdims=True)).clip(min=1e-100)
        energy *= (credit if left == 1 else np.minimum(credit, wanted)) / wanted
        return Allocation(share, (energy / time.clip(min=1e-100))[:, :, None].repeat(subchannels, axis=2))

    def _fit(self, snr: Singles) -> Floats:
        scenario = self.scenario
        usable = snr[:, :, 0].astype(float) / scenario.cell.subchannels / 10 ** (scenario.link.gap_db / 10)
        budget = np.full(scenario.users, self._budget_w) if self._own_budgets else self._budget_w
        # Rough prices will do, because the credit corrects them.
        return jtpc_prices(usable, budget, self.utilities, self._bandwidth, 3e-3, 20, warn=False).log_prices
