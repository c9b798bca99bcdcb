"""Paper B: Kuo and Liao, "Utility-Based Resource Allocation in Wireless Networks", 2007.

A hard-QoS user has a step utility: it earns a fixed value once it gets its required rate. An elastic user has
a concave utility.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from rrm_env.baselines.bases.sharing import SharingPolicy
from rrm_env.baselines.bases.utility import FrameProblem
from rrm_env.baselines.needs import concave, flat_or_fluid, steps, steps_or_concave, throughput_utilities
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.fluid import elastic
from rrm_env.baselines.solvers.hard_qos import hq, mixed, proportional
from rrm_env.baselines.solvers.knapsack import knapsack
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.utility.curves import STEP, STEP_TOLERANCE
from rrm_env.cell.utility.packing import Utilities
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario

_MOST_STEPS = 21  # the most users with step utilities for which the search is sure to finish
_MOST_ALIKE = 1000  # the same limit if all steps have the same value


def searchable(scenario: Scenario) -> str | None:
    """Require few enough step utilities for `knapsack`: K equal ones take O(K^2) nodes, others up to 2^K."""
    values = [group.utility.weight for group in scenario.members if group.utility.kind == "step"]
    if len(values) <= (_MOST_ALIKE if len(set(values)) == 1 else _MOST_STEPS):
        return None
    return f"at most {_MOST_STEPS} users with step utilities, or {_MOST_ALIKE:,} of one weight"


def _in_whole_blocks(quality: Floats, utilities: Utilities, blocks: int) -> Floats:
    """The qualities at which each step's need is rounded up to whole resource blocks, if there are any."""
    if not blocks:
        return quality
    need = utilities.curves["scale"] - utilities.curves["shift"]
    enough = need - STEP_TOLERANCE * (1 - 1e-6) * utilities.curves["scale"]
    hard = (utilities.curves["kind"] == STEP) & (enough > 0) & (quality > 0)
    rounded = quality.copy()
    rounded[hard] = need[hard] * blocks / np.ceil(enough[hard] / quality[hard] * blocks)
    return rounded


class _AdmissionControl(SharingPolicy):
    """Runs `solver` with each hard-QoS user's need rounded up to the cell's grain."""

    solver: ClassVar[Callable[..., Floats]]

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        cell = self.scenario.cell
        rounded = _in_whole_blocks(quality, problem.utilities, cell.units * cell.subchannels)
        return self.solver(rounded, 1.0, problem.utilities, problem.headroom)


@register("hq")
class Hq(_AdmissionControl):
    """Hard-QoS allocation (paper B): admits users by falling value per unit of resource.

        next user = argmax of value[k] / need[k], where need is the resource for its required rate

    A user whose need no longer fits is skipped.

    Source: paper B, section II-B; see `solvers.hard_qos.hq`.
    """

    needs = (throughput_utilities, steps, flat_or_fluid)
    solver = staticmethod(hq)


@register("elastic")
class Elastic(SharingPolicy):
    """Elastic allocation (paper B): the fluid optimum for concave utilities.

        r[k] = max(u[k]^-1(x), 0), at the x where these sum to the frame

    u is the marginal utility of the resource r. Here r also stops where it empties the queue.

    Source: paper B, section II-C; see `solvers.fluid.elastic`.
    """

    needs = (throughput_utilities, concave)

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return elastic(quality, 1.0, problem.utilities, problem.headroom)


@register("mixed")
class Mixed(_AdmissionControl):
    """Mixed allocation (paper B): admits hard-QoS users while they outweigh the elastic users' loss.

        admit in HQ's order while value[k] > E(left) - E(left - need[k])

    E(r) is the most that the elastic users can earn from the resource r.

    Source: paper B, section II-D; see `solvers.hard_qos.mixed`.
    """

    needs = (throughput_utilities, steps_or_concave, flat_or_fluid)
    solver = staticmethod(mixed)


@register("knapsack")
class Knapsack(_AdmissionControl):
    """The exact optimum for hard-QoS and elastic users, by branch and bound.

        maximise the sum of the admitted values + E(frame - the sum of their needs)

    E(r) is the most that the elastic users can earn from the resource r.

    Source: the problem is paper B's (lemma 2.1), and the search is ours; see `solvers.knapsack.knapsack`.
    """

    needs = (*Mixed.needs, searchable)
    solver = staticmethod(knapsack)


class _Proportional(SharingPolicy):
    """Users with data share the frame by a power of their rates, whatever their utilities."""

    exponent: ClassVar[float]

    def decide(self, report: Report) -> Allocation:
        parts = [proportional(rate, 1.0, self.exponent) for rate in self.frame_rates(report)]
        return Allocation(self.to_shares(parts, report.free))


@register("throughput-first")
class ThroughputFirst(_Proportional):
    """Parts of the frame in proportion to channel quality (paper B).

        part[k] = c[k] / sum of c, for the channel qualities c

    Source: paper B, section III; see `solvers.hard_qos.proportional`.
    """

    exponent = 1.0


@register("equal-share")
class EqualShare(_Proportional):
    """Equal parts of the frame (paper B).

        part[k] = 1 / number of users with data

    Source: paper B, section III; see `solvers.hard_qos.proportional`.
    """

    exponent = 0.0


@register("fairness-first")
class FairnessFirst(_Proportional):
    """Parts of the frame that make all rates equal (paper B).

        part[k] = (1 / c[k]) / sum of 1 / c, for the channel qualities c

    Source: paper B, section III; see `solvers.hard_qos.proportional`.
    """

    exponent = -1.0
