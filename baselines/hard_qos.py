"""Paper B's schedulers for users who need a fixed rate, alone or beside elastic ones."""

from typing import ClassVar

import numpy as np

from rrm_env.arrays import Array, Floats
from rrm_env.baselines.needs import concave, flat_or_fluid, steps, steps_or_concave, throughput_utilities
from rrm_env.baselines.outlook import Outlook
from rrm_env.baselines.registry import register
from rrm_env.baselines.sharing import SharingPolicy
from rrm_env.baselines.solvers.fluid import elastic
from rrm_env.baselines.solvers.hard_qos import hq, mixed, proportional
from rrm_env.baselines.solvers.knapsack import knapsack
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.curves import STEP, STEP_TOLERANCE
from rrm_env.cell.report import Report
from rrm_env.cell.utilities import Utilities
from rrm_env.scenario.scenario import Scenario

_MOST_STEPS = 21  # that the search is sure to finish
_MOST_ALIKE = 1000


def searchable(scenario: Scenario) -> str | None:
    """Steps of one worth take O(K^2) nodes, and others up to 2^K."""
    worths = [group.utility.weight for group in scenario.members if group.utility.kind == "step"]
    if len(worths) <= (_MOST_ALIKE if len(set(worths)) == 1 else _MOST_STEPS):
        return None
    return f"at most {_MOST_STEPS} users with step utilities, or {_MOST_ALIKE:,} of one weight"


def in_whole_blocks(quality: Floats, utilities: Utilities, blocks: int) -> Floats:
    """The qualities at which each step's need is rounded up to whole blocks. `blocks` is 0 if fluid."""
    if not blocks:
        return quality
    need = utilities.curves["scale"] - utilities.curves["shift"]
    enough = need - STEP_TOLERANCE * (1 - 1e-6) * utilities.curves["scale"]
    hard = (utilities.curves["kind"] == STEP) & (enough > 0) & (quality > 0)
    rounded = quality.copy()
    rounded[hard] = need[hard] * blocks / np.ceil(enough[hard] / quality[hard] * blocks)
    return rounded


class _Admitting(SharingPolicy):
    def rounded(self, quality: Floats, outlook: Outlook) -> Floats:
        cell = self.scenario.cell
        return in_whole_blocks(quality, outlook.utilities, cell.units * cell.subchannels)


@register("hq")
class Hq(_Admitting):
    """Hard-QoS allocation (paper B): admits users by falling worth per unit of resource."""

    needs = (throughput_utilities, steps, flat_or_fluid)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return hq(self.rounded(quality, outlook), 1.0, outlook.utilities, outlook.queue)


@register("elastic")
class Elastic(SharingPolicy):
    """Elastic allocation (paper B): the fluid optimum for concave utilities."""

    needs = (throughput_utilities, concave)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return elastic(quality, 1.0, outlook.utilities, outlook.queue)


@register("mixed")
class Mixed(_Admitting):
    """Mixed allocation (paper B): admits hard-QoS users while they outweigh the elastic users' loss."""

    needs = (throughput_utilities, steps_or_concave, flat_or_fluid)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return mixed(self.rounded(quality, outlook), 1.0, outlook.utilities, outlook.queue)


@register("knapsack")
class Knapsack(_Admitting):
    """The exact optimum for hard-QoS and elastic users, by branch and bound."""

    needs = (*Mixed.needs, searchable)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return knapsack(self.rounded(quality, outlook), 1.0, outlook.utilities, outlook.queue)


class _Proportional(SharingPolicy):
    """Users with data share the frame by a power of their rates, whatever their utilities."""

    exponent: ClassVar[float]

    def decide(self, report: Report) -> Allocation:
        parts = [proportional(rate, 1.0, self.exponent) for rate in self.frame_rates(report)]
        return Allocation(self.laid_out(report, parts))


@register("throughput-first")
class ThroughputFirst(_Proportional):
    """Parts of the frame in proportion to channel quality (paper B)."""

    exponent = 1.0


@register("equal-share")
class EqualShare(_Proportional):
    """Equal parts of the frame (paper B)."""

    exponent = 0.0


@register("fairness-first")
class FairnessFirst(_Proportional):
    """Parts of the frame that make all rates equal (paper B)."""

    exponent = -1.0
