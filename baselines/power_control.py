"""Paper E's joint time sharing and power control, under an average power budget."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rrm_env.arrays import Floats, Singles
from rrm_env.baselines.calibration import Calibration
from rrm_env.baselines.needs import average_budget, concave, flat, one_measure, rate_utilities, shannon
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.sharing import SharingPolicy
from rrm_env.baselines.solvers.power_control import jtpc
from rrm_env.baselines.solvers.power_prices import jtpc_prices
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, unpack
from rrm_env.scenario.scenario import Scenario

_RESERVE = 0.1  # the credit that is kept for good channels, as a part of the horizon's budget


@register("jtpc")
class Jtpc(SharingPolicy):
    """Joint time sharing and power control (paper E): buys power at a price that keeps the average budget.

    The prices are fitted to the channel's distribution. The paper may overspend in any frame, and this cell
    may not. So a price moves to steer the credit to a small reserve within `horizon_frames`, and to nothing
    by the episode's end; a frame that still wants more than the credit is scaled back.
    """

    needs = (rate_utilities, concave, shannon, average_budget, flat, one_measure)

    class Parameters(Policy.Parameters):
        horizon_frames: Annotated[float, Field(ge=1, le=1e15)] = 30.0

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        cell = scenario.cell
        self._own_budgets = cell.power == "average-per-user"
        self._budget_w = cell.power_w / (scenario.users if self._own_budgets else 1)
        self._bandwidth = scenario.symbols_hz * cell.subchannels / scenario.members[0].utility.unit_bps
        self._calibration: Calibration[Floats] = Calibration(scenario)

    def decide(self, report: Report) -> Allocation:
        subchannels, means = self.scenario.cell.subchannels, unpack(report)[1].mean_snr
        snr = self.usable_snr(report)[:, :, 0].astype(float) / subchannels  # per watt over the whole band
        credit = report.credit_w.reshape(len(snr), -1).clip(min=0.0)
        left = max(self.scenario.frames - report.frame, 1)
        horizon = min(self.parameters.horizon_frames, left)
        pace = 1 + (credit / self._budget_w - 1 - _RESERVE * (horizon - 1)) / horizon
        parts, energy = [], np.empty(snr.shape)
        for b, (utilities, _, queue) in enumerate(self.outlooks(report)):
            log_prices = self._calibration.get(means[b], self._fit) - np.log(pace[b].clip(min=1e-3))
            part, power = jtpc(snr[b], log_prices, utilities, self._bandwidth, queue)
            parts.append(part)
            energy[b] = part * np.minimum(power, 1e100)
        share = self.laid_out(report, parts)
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
