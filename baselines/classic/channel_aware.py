"""The standard schedulers that look at channels and throughput.

Each metric is also multiplied by exp(bias) of the user's group.
"""

import numpy as np

from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.needs import utilities_of
from rrm_env.baselines.registry import register
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key


@register("max-rate")
class MaxRate(PriorityPolicy):
    """Maximum throughput (max C/I): each subchannel goes to the user with the highest rate on it.

        metric = r[k, n], the user's rate on the subchannel

    MCS tables give many ties, which go to the user with the lowest average throughput.

    Source: the textbook rule, and the gradient scheduler of a linear utility.
    """

    tunable = ("bias",)

    def priorities(self, report: Report) -> Floats:
        return -1e-5 * self.log_throughput(report)


@register("pf")
class ProportionalFair(PriorityPolicy):
    """Proportional fair: the highest rate over average throughput.

        metric = r[k, n] / R[k]^fairness, for the rate r on the subchannel and the average throughput R

    Source: Jalali, Padovani and Pankaj, "Data throughput of CDMA-HDR", IEEE VTC, 2000.
    """

    tunable = ("bias", "fairness")

    class Parameters(PriorityPolicy.Parameters):
        fairness: float = key("The exponent of the average throughput.", 1.0, ge=0, le=20)

    def priorities(self, report: Report) -> Floats:
        return -float(self.parameters.fairness) * self.log_throughput(report)

    def acts_exactly(self, scenario: Scenario) -> bool:
        if scenario.action != "power":
            return super().acts_exactly(scenario)
        # The `power` action schedules by marginal utility, which is 1 / R if all share one log utility.
        utility, *others = set(utilities_of(scenario))
        plain = self.parameters.fairness == 1 and not any(self.parameters.bias.values())
        return plain and not others and utility.kind == "log" and utility.offset <= 1e-6


@register("gradient")
class Gradient(PriorityPolicy):
    """Gradient scheduling: the weights are the marginal utilities of the scenario's own objective.

        metric = U'[k]^power x r[k, n], for the utility U' of one more bit/s and the rate r on the subchannel

    Where the cell lets a scheduler set power, power is water-filled with the same weights.

    Source: Stolyar, "On the asymptotic optimality of the gradient scheduling algorithm for multiuser
    throughput allocation", Operations Research, 2005.
    """

    tunable = ("bias", "power")
    sets_power = True

    class Parameters(PriorityPolicy.Parameters):
        power: float = key("The exponent of the marginal utility.", 1.0, ge=0, le=20)

    def priorities(self, report: Report) -> Floats:
        return np.maximum(report.log_marginal_utility, -1e9) * float(self.parameters.power)
