"""Paper C: Yang and Jordan, "Downlink user selection and resource allocation for semi-elastic flows in an
OFDM cell", 2013.

Its schedulers choose each subcarrier's user and power, for S-shaped utilities.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from rrm_env.baselines.bases.utility import UtilityPolicy
from rrm_env.baselines.needs import cell_budget, one_measure, shannon, throughput_utilities
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.dual_search import PricedAssignment, dis
from rrm_env.baselines.solvers.heuristic_search import STEPS, hs, hss
from rrm_env.baselines.solvers.subcarriers import Assignment
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.utility.packing import Utilities
from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key


class _SemiElastic(UtilityPolicy):
    """The base of paper C's schedulers. It leaves out users without data, and treats queues as infinite."""

    needs = (throughput_utilities, shannon, cell_budget, one_measure)

    def problems(self, report: Report) -> Iterator[tuple[Singles, Utilities, float, float]]:
        """Each cell's SNRs, utilities, watts and bandwidth."""
        power_w, symbols_hz = self.scenario.cell.power_w, self.scenario.symbols_hz
        for snr, problem in zip(self.usable_snr(report), self.frame_problems(report), strict=True):
            has_data = problem.headroom > 0
            yield snr * has_data[:, None], problem.utilities, power_w, symbols_hz * problem.x_per_bps[0]

    def granted(self, found: Sequence[Assignment | PricedAssignment]) -> Allocation:
        return Allocation.from_owners([a.owner for a in found], [a.power for a in found], self.scenario.users)


@register("dis")
class Dis(_SemiElastic):
    """Dual iteration search (paper C): prices each user's rate until demand meets supply.

        demand[k] = argmax of U[k](d) - price[k] d
        supply = the rates that maximise the sum of price[k] x rate[k] within the power budget

    A user's price rises while its demand exceeds its supply, and otherwise falls.

    Source: paper C, Table 2; see `solvers.dual_search.dis`.
    """

    class Parameters(Policy.Parameters):
        reselect: bool = key("Also try switching off the users who end below their tangent rate.", True)

    def decide(self, report: Report) -> Allocation:
        return self.granted(self._solved(report))

    def log_weights(self, report: Report) -> Floats:
        return np.array([found.log_prices for found in self._solved(report)])

    def acts_exactly(self, scenario: Scenario) -> bool:
        # Given DIS's prices as weights, the simulator computes the same allocation.
        return scenario.action in ("weights", "allocation")

    def _solved(self, report: Report) -> list[PricedAssignment]:
        return [dis(*problem, self.parameters.reselect) for problem in self.problems(report)]


class _Heuristic(_SemiElastic):
    solver: ClassVar[Callable[..., Assignment]]

    class Parameters(Policy.Parameters):
        steps: int = key("The equal increments in which power is allocated.", STEPS, ge=1, le=10**7)

    def decide(self, report: Report) -> Allocation:
        return self.granted([self.solver(*one, self.parameters.steps) for one in self.problems(report)])


@register("hs")
class Hs(_Heuristic):
    """Heuristic search (paper C): users compete for their best subcarriers, then for steps of power.

        metric = tangent slope[k] x added rate, while any user is below its tangent rate
        metric = U[k](rate + added rate) - U[k](rate), after that

    The tangent rate is where a line from the origin touches the utility.

    Source: paper C, Tables 3 and 5; see `solvers.heuristic_search.hs`.
    """

    solver = staticmethod(hs)


@register("hss")
class Hss(_Heuristic):
    """Heuristic sequential search (paper C): users compete for each subcarrier in turn, then for power.

        metric = tangent slope[k] x added rate, while any user is below its tangent rate
        metric = U[k](rate + added rate) - U[k](rate), after that

    The tangent rate is where a line from the origin touches the utility.

    Source: paper C, Tables 4 and 5; see `solvers.heuristic_search.hss`.
    """

    solver = staticmethod(hss)
