"""ns-3's own schedulers as policies. They decide inside ns-3, and so run nowhere else.

All of them choose a block's MCS from its lowest CQI, have no outer loop, and do not know of deadlines. We
give them what our policies get: fresh buffer reports, and the dropping of packets that are too late.
"""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from rrm_env.baselines.bases.guarantees import offered_bps
from rrm_env.baselines.policy import Policy
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key


class Settings(NamedTuple):
    """How ns-3 is started: with its command-line options, and each user's guaranteed bit/s."""

    options: tuple[str, ...] = ()
    guaranteed_bps: tuple[float, ...] = ()


class LeftToNs3(Allocation):
    """The decision to let a scheduler of ns-3 decide. Only ns-3 can carry it out."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(np.zeros((0, 0)))
        self.name, self.settings = name, settings

    @property
    def share(self) -> Floats:
        raise ValueError(only_in_ns3(self.name))

    def __repr__(self) -> str:
        return f"LeftToNs3({self.name!r})"

    def _of_first_cell(self) -> "LeftToNs3":
        return self


def only_in_ns3(name: str) -> str:
    """Why one of these policies is refused elsewhere."""
    return f"{name} decides inside ns-3, so it needs `bench --simulator ns3`, or ns3_env and allocate(report)"


class Ns3Scheduler(Policy):
    """The base of ns-3's schedulers."""

    name: ClassVar[str]
    sets_power = False

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        options, guaranteed_bps = self.settings()
        self._decision = LeftToNs3(
            f"ns3:{self.name}", Settings((f"--scheduler={self.name}", *options), guaranteed_bps)
        )

    def settings(self) -> Settings:
        """What ns-3 needs besides the scheduler's name."""
        return Settings()

    def decide(self, report: Report) -> LeftToNs3:
        return self._decision

    def action(self, scenario: Scenario, report: Report) -> Array:
        raise ValueError(only_in_ns3(self._decision.name))


class ProportionalFair(Ns3Scheduler):
    """ns-3's proportional fair scheduler. It ignores the size of a queue, so a short one can take all."""

    name = "pf"


class RoundRobin(Ns3Scheduler):
    """ns-3's round robin. It uses the wideband CQI, and leaves idle what does not divide evenly."""

    name = "rr"


class _Guaranteeing(Ns3Scheduler):
    class Parameters(Policy.Parameters):
        guarantee: float = key(
            "A bearer's guaranteed bit rate, over its mean arrival rate.", 1.0, ge=0, le=100
        )

    def guaranteed_bps(self) -> tuple[float, ...]:
        return tuple((self.parameters.guarantee * offered_bps(self.scenario)).round().tolist())


class PrioritySet(_Guaranteeing):
    """ns-3's priority set scheduler (PSS). Users below their guaranteed rate come first."""

    name = "pss"

    class Parameters(_Guaranteeing.Parameters):
        metric: Literal["PFsch", "CoItA"] = key("ns-3's PssFdSchedulerType.", "PFsch")
        most_users: int | None = key("ns-3's nMux: the most users in one frame; None for all.", None, ge=1)

    def settings(self) -> Settings:
        own, prefix = self.parameters, "--ns3::PssFfMacScheduler::"
        return Settings(
            (
                f"{prefix}PssFdSchedulerType={own.metric}",
                f"{prefix}nMux={own.most_users or self.scenario.users}",
            ),
            self.guaranteed_bps(),
        )


class ChannelAndQosAware(_Guaranteeing):
    """ns-3's channel and QoS aware scheduler (CQA). Guaranteed bearers come first, by their delay."""

    name = "cqa"

    class Parameters(_Guaranteeing.Parameters):
        metric: Literal["CqaFf", "CqaPf"] = key("ns-3's CqaMetric.", "CqaPf")

    def settings(self) -> Settings:
        return Settings(
            (f"--ns3::CqaFfMacScheduler::CqaMetric={self.parameters.metric}",), self.guaranteed_bps()
        )
