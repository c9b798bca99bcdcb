"""Paper C's schedulers, which set users and powers for S-shaped utilities."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from rrm_env.arrays import Floats, Singles
from rrm_env.baselines.needs import cell_budget, one_measure, shannon, throughput_utilities
from rrm_env.baselines.outlook import UtilityPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.dual_search import PricedAssignment, dis
from rrm_env.baselines.solvers.heuristic_search import STEPS, hs, hss
from rrm_env.baselines.solvers.subcarriers import Assignment
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.utilities import Utilities


class _SemiElastic(UtilityPolicy):
    """Users with nothing to send are left out; otherwise queues are taken to be endless."""

    needs = (throughput_utilities, shannon, cell_budget, one_measure)

    def problems(self, report: Report) -> Iterator[tuple[Singles, Utilities, float, float]]:
        """Each cell's SNRs, utilities, watts and bandwidth."""
        scenario = self.scenario
        for snr, (utilities, gain, queue) in zip(self.usable_snr(report), self.outlooks(report), strict=True):
            yield snr * (queue > 0)[:, None], utilities, scenario.cell.power_w, scenario.symbols_hz * gain[0]

    def granted(self, found: Sequence[Assignment | PricedAssignment]) -> Allocation:
        return Allocation.from_owners([a.owner for a in found], [a.power for a in found], self.scenario.users)


@register("dis")
class Dis(_SemiElastic):
    """Dual iteration search (paper C): prices each user's rate until demand meets supply."""

    class Parameters(Policy.Parameters):
        reselect: bool = True  # also try switching off users who end short of their tangent rate

    def decide(self, report: Report) -> Allocation:
        return self.granted(self._solved(report))

    def log_weights(self, report: Report) -> Floats:
        return np.array([found.log_prices for found in self._solved(report)])

    def _solved(self, report: Report) -> list[PricedAssignment]:
        return [dis(*problem, self.parameters.reselect) for problem in self.problems(report)]


class _Heuristic(_SemiElastic):
    class Parameters(Policy.Parameters):
        steps: Annotated[int, Field(ge=1, le=10**7)] = STEPS  # in which the power is handed out

    def searched(self, search: Callable[..., Assignment], report: Report) -> Allocation:
        return self.granted([search(*problem, self.parameters.steps) for problem in self.problems(report)])


@register("hs")
class Hs(_Heuristic):
    """Heuristic search (paper C): users bid for their best subcarriers, then for steps of power."""

    def decide(self, report: Report) -> Allocation:
        return self.searched(hs, report)


@register("hss")
class Hss(_Heuristic):
    """Heuristic sequential search (paper C): users bid for each subcarrier in turn, then for power."""

    def decide(self, report: Report) -> Allocation:
        return self.searched(hss, report)
