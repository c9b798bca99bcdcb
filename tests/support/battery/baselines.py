"""The battery's baseline."""

from rrm_env.baselines import ActingPolicy, key, register
from rrm_env.cell.report import Report, task_state_of
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario


def battery(scenario: Scenario) -> str | None:
    """What the baseline needs, if the scenario lacks it."""
    return None if scenario.action == "send" else "a battery, as in action='send'"


@register("when-needed")
class WhenNeeded(ActingPolicy):
    """The site sends whenever a user has data, but keeps a reserve.

        send = any queue > 0 and charge >= reserve

    Source: ours.
    """

    needs = (battery,)
    tunable = ("reserve",)  # `rrm tune` searches these, between their limits

    class Parameters(ActingPolicy.Parameters):
        reserve: float = key("The charge below which it waits.", 1.0, ge=0.1, le=100)

    def choose(self, report: Report) -> Array:
        charged = task_state_of(report)["charge"] >= self.parameters.reserve
        sends: Array = (report.queue > 0).any(axis=1) & charged
        return sends.astype(int)
