"""Paper D: Lee and Chong, "Downlink Resource Allocation in Multi-Carrier Systems: Frequency-Selective vs.
Equal Power Allocation".

Its gradient schedulers maximise each frame's weighted sum rate, with the marginal utilities as weights.
"""

from typing import ClassVar

import numpy as np

from rrm_env.baselines.bases.utility import UtilityPolicy
from rrm_env.baselines.needs import averaged_utilities, cell_budget, concave, shannon
from rrm_env.baselines.policy import Need
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.exhaustive import always_finishes, opt
from rrm_env.baselines.solvers.power_allocation import ROUNDS, algorithm_1
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats, Ints, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.modes import water_fills


def _small(scenario: Scenario) -> str | None:
    small = always_finishes(scenario.users, scenario.cell.subchannels)
    return None if small else "few enough users and subchannels to try every assignment, such as 6 and 8"


class _WeightedRate(UtilityPolicy):
    """The base of paper D's schedulers. It leaves out users without data, and treats queues as infinite."""

    needs: ClassVar[tuple[Need, ...]] = (averaged_utilities, concave, shannon, cell_budget)
    rounds: ClassVar[int]  # the most water-fillings of Algorithm 1

    def solve(self, snr: Singles, log_weights: Floats, power_w: float) -> tuple[Ints, Floats]:
        """One cell's user and watts for each subcarrier."""
        return algorithm_1(snr, log_weights, power_w, self.rounds)

    def decide(self, report: Report) -> Allocation:
        snr, log_weights = self.usable_snr(report), self.log_gradient_weights(report)
        cells, users, subchannels = snr.shape
        owner, watts = np.empty((cells, subchannels), np.int64), np.empty((cells, subchannels))
        for b in range(cells):
            owner[b], watts[b] = self.solve(snr[b], log_weights[b], self.scenario.cell.power_w)
        return Allocation.from_owners(owner, watts if self.sets_power else None, users)

    def log_weights(self, report: Report) -> Floats:
        return self.log_gradient_weights(report)

    def acts_exactly(self, scenario: Scenario) -> bool:
        # Given the users, the cell water-fills as step 2.2 does. Given only weights, it runs its own search.
        same_power = self.sets_power == water_fills(scenario)
        if scenario.action in ("assignment", "weights"):
            return same_power and (scenario.action == "assignment" or not self.sets_power)
        return super().acts_exactly(scenario)


@register("epa")
class Epa(_WeightedRate):
    """Equal power allocation (paper D): each subcarrier to the largest weighted rate.

        user of n = argmax of w[k] ln(1 + snr[k, n] P / N), for marginal utilities w and the budget P

    Source: paper D, steps 1 and 2.1 of Algorithm 1; see `solvers.power_allocation.epa`.
    """

    needs = (averaged_utilities, concave, shannon)
    sets_power = False
    rounds = 0


@register("fpa")
class Fpa(_WeightedRate):
    """Frequency-selective power allocation (paper D): alternates best users and water-filling.

        step 2.1   user of n = argmax of w[k] ln(1 + snr[k, n] p[n])
        step 2.2   p[n] = max(level x w[k] - 1 / snr[k, n], 0) for that k, at the level that spends the budget

    w holds the marginal utilities. It starts from equal power, and stops when the users repeat.

    Source: paper D, Algorithm 1; see `solvers.power_allocation.fpa`.
    """

    rounds = ROUNDS


@register("fpa1")
class Fpa1(_WeightedRate):
    """One round of FPA (paper D): the users of EPA, water-filled once.

        p[n] = max(level x w[k] - 1 / snr[k, n], 0), for EPA's user k of n and the marginal utilities w

    Source: paper D, FPA-1; see `solvers.power_allocation.fpa1`.
    """

    rounds = 1


@register("opt")
class Opt(_WeightedRate):
    """The largest weighted rate (paper D), by water-filling every assignment that pruning leaves.

        maximise the sum over n of w[k] ln(1 + snr[k, n] p[n]), for the user k of n, within the budget

    Source: paper D, section III; see `solvers.exhaustive.opt`.
    """

    needs = (*_WeightedRate.needs, _small)

    def solve(self, snr: Singles, log_weights: Floats, power_w: float) -> tuple[Ints, Floats]:
        return opt(snr, log_weights, power_w)
