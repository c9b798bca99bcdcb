"""Paper D's gradient schedulers: the largest weighted rate, with marginal utilities as weights."""

from typing import ClassVar

import numpy as np

from rrm_env.arrays import Floats, Ints, Singles
from rrm_env.baselines.needs import averaged_utilities, cell_budget, concave, shannon
from rrm_env.baselines.outlook import UtilityPolicy
from rrm_env.baselines.policy import Need
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.exhaustive import always_finishes, opt
from rrm_env.baselines.solvers.power_allocation import ROUNDS, alternate
from rrm_env.cell.allocation import Allocation, Owners, of_owners
from rrm_env.cell.report import Report
from rrm_env.scenario.scenario import Scenario


def _small(scenario: Scenario) -> str | None:
    small = always_finishes(scenario.users, scenario.cell.subchannels)
    return None if small else "few enough users and subchannels to try every assignment, such as 6 and 8"


class _WeightedRate(UtilityPolicy):
    """Users with nothing to send are left out; otherwise queues are taken to be endless."""

    needs: ClassVar[tuple[Need, ...]] = (averaged_utilities, concave, shannon, cell_budget)
    rounds: ClassVar[int]  # of water-filling

    def solve(self, snr: Singles, log_weights: Floats) -> tuple[Ints, Floats]:
        """One cell's owners and watts."""
        return alternate(snr, log_weights, self.scenario.cell.power_w, self.rounds)

    def decide(self, report: Report) -> Allocation:
        snr, weights = self.usable_snr(report), self.marginals(report)
        shape = len(snr), snr.shape[2]
        owner, watts = np.empty(shape, np.int64), np.empty(shape)
        for cell in range(len(snr)):
            owner[cell], watts[cell] = self.solve(snr[cell], weights[cell])
        return of_owners(Owners(owner, watts if self.rounds else None, snr.shape[1]))

    def log_weights(self, report: Report) -> Floats:
        return self.marginals(report)


@register("epa")
class Epa(_WeightedRate):
    """Equal power allocation (paper D): each subcarrier to the largest weighted rate."""

    needs = (averaged_utilities, concave, shannon)
    rounds = 0


@register("fpa")
class Fpa(_WeightedRate):
    """Frequency-selective power allocation (paper D): alternates best users and water-filling."""

    rounds = ROUNDS


@register("fpa1")
class Fpa1(_WeightedRate):
    """One round of FPA (paper D): the users of EPA, water-filled once."""

    rounds = 1


@register("opt")
class Opt(Fpa):
    """The largest weighted rate (paper D), by water-filling every assignment that pruning leaves."""

    needs = (*Fpa.needs, _small)

    def solve(self, snr: Singles, log_weights: Floats) -> tuple[Ints, Floats]:
        return opt(snr, log_weights, self.scenario.cell.power_w)
