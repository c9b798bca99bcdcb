"""The standard schedulers that look at queues and deadlines.

As is usual in LTE and NR, users that a rule does not cover (full buffers, and for the deadline rules any
user without a deadline) are weighted by proportional fairness, and `bias` ranks the classes.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.baselines.bases.groups import deadline_frames
from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.needs import finite_queues
from rrm_env.baselines.registry import register
from rrm_env.cell.mac.schedulers import BUDGET_S
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key

Scale = Annotated[float, Field(ge=1e-6, le=1e6)]
_CHANNEL_FAIRNESS = "The exponent of the mean spectral efficiency that divides the metric."


class QueueRule(PriorityPolicy):
    """A `PriorityPolicy` that looks at queues. A subclass implements `urgency`.

        metric = exp(urgency[k] + bias) x r[k, n] / C[k]^channel_fairness    for the users that it covers
        metric = exp(bias) x r[k, n] / R[k]^fairness                         for the others

    r is the rate on the subchannel, C the spectral efficiency log2(1 + SNR) at the user's mean SNR, and R its
    average throughput.

    Attributes:
        queued: (K,) whether each user has a finite queue.
        covered: (K,) the users with a deadline, or if there are none, those with finite queues.
        budget_s: (K,) each user's delay budget in seconds.
    """

    needs = (finite_queues,)
    tunable: ClassVar[tuple[str, ...]] = ("bias", "fairness", "channel_fairness")

    class Parameters(PriorityPolicy.Parameters):
        fairness: float = key(
            "The exponent of the throughput, in the metric of the users that the rule leaves to PF.",
            1.0,
            ge=0,
            le=20,
        )
        channel_fairness: float = key(_CHANNEL_FAIRNESS, 1.0, ge=-20, le=20)
        budget_s: Scale = key("The delay budget in seconds, in a scenario that has no deadlines.", BUDGET_S)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        frames = deadline_frames(scenario)
        self.queued = np.array([group.traffic.kind != "full" for group in scenario.members])
        self.covered = frames > 0 if frames.any() else self.queued
        self.budget_s = np.where(frames > 0, frames * scenario.cell.frame_s, self.parameters.budget_s)

    def urgency(self, report: Report) -> Floats:
        """The rule's own term of the log weight, (cells, K)."""
        raise NotImplementedError

    def priorities(self, report: Report) -> Floats:
        efficiency = self.mean_efficiency(report)
        ruled = self.urgency(report) - self.parameters.channel_fairness * np.log(efficiency)
        return np.where(self.covered, ruled, self.uncovered(report))

    def uncovered(self, report: Report) -> Floats:
        """The log weight of a user that the rule does not cover."""
        return -float(self.parameters.fairness) * self.log_throughput(report)

    def relative_delay(self, report: Report) -> Floats:
        """W, (cells, K): the oldest packet's delay if it is sent now, over its budget."""
        late: Floats = (report.delay + self.scenario.cell.frame_s) / self.budget_s
        return late

    def log_queue(self, report: Report) -> Floats:
        """(cells, K): ln of the queue, in frames of the whole band at 1 bit per symbol."""
        scenario = self.scenario
        frame_bits = scenario.symbols_hz * scenario.cell.subchannels * scenario.cell.frame_s
        return np.log(np.where(self.queued, report.queue, 0.0) / frame_bits + 1e-12)


@register("max-weight")
class MaxWeight(QueueRule):
    """Max-weight: the largest queue times rate, which keeps the queues stable if any scheduler can.

        metric = Q[k]^power x r[k, n] / C[k]^channel_fairness

    Q is the queue in frames of the whole band at 1 bit per symbol, r the rate on the subchannel, and C the
    spectral efficiency at the user's mean SNR. Users with full buffers get PF's metric, r /
    throughput^fairness. Every metric is multiplied by exp(bias).

    Source: Tassiulas and Ephremides, 1992.
    """

    tunable = (*QueueRule.tunable, "power")

    class Parameters(QueueRule.Parameters):
        channel_fairness: float = key(_CHANNEL_FAIRNESS, 0.0, ge=-20, le=20)
        power: float = key("The exponent of the queue length.", 1.0, ge=0, le=20)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.covered = self.queued

    def urgency(self, report: Report) -> Floats:
        return float(self.parameters.power) * self.log_queue(report)


@register("edf")
class EarliestDeadline(QueueRule):
    """Earliest deadline first, whatever the channel; each user takes its best free subchannels.

        next user = argmin of (delay budget - head-of-line delay)

    Users without a deadline share what is left by proportional fairness.

    Source: the textbook rule of real-time scheduling.
    """

    by_rate = False
    tunable = ("fairness",)

    def priorities(self, report: Report) -> Floats:
        left_s = self.budget_s - report.delay
        spare = self.uncovered(report) + np.log(report.rate.mean(axis=2) / self.scenario.symbols_hz + 1e-9)
        urgent = -np.arcsinh(left_s / self.scenario.cell.frame_s)
        # Users without a deadline share what is left, below the last of those with one.
        pivot = np.where(self.covered, urgent, 0.0).min(axis=1, keepdims=True) - 1
        return np.where(self.covered, urgent, spare - spare.max(axis=1, keepdims=True) + pivot)


@register("mlwdf")
class LargestWeightedDelay(QueueRule):
    """Modified largest weighted delay first (M-LWDF): head-of-line delay times relative rate.

        metric = W[k]^power x r[k, n] / C[k]^channel_fairness

    W is (head-of-line delay + one frame) / delay budget, r the rate on the subchannel, and C the spectral
    efficiency at the user's mean SNR. Users without a deadline get PF's metric, r / throughput^fairness.
    Every metric is multiplied by exp(bias).

    Source: Andrews et al., "Providing quality of service over a shared wireless link", IEEE Communications
    Magazine, 2001.
    """

    tunable: ClassVar[tuple[str, ...]] = (*QueueRule.tunable, "power")

    class Parameters(QueueRule.Parameters):
        power: float = key("The exponent of the head-of-line delay.", 1.0, ge=0, le=20)

    def urgency(self, report: Report) -> Floats:
        return float(self.parameters.power) * np.log(self.relative_delay(report))


@register("exp-pf")
class ExponentialRule(QueueRule):
    """The exponential rule (EXP/PF): favours the users whose delay is above the others'.

        metric = exp((gain W[k] - centring m) / (1 + sqrt(m))) x r[k, n] / C[k]^channel_fairness

    m is the mean of gain W over the users that wait.
    W is (head-of-line delay + one frame) / delay budget, r the rate on the subchannel, and C the spectral
    efficiency at the user's mean SNR. Users without a deadline get PF's metric, r / throughput^fairness.
    Every metric is multiplied by exp(bias).

    Source: Shakkottai and Stolyar, "Scheduling for multiple flows sharing a time-varying channel: the
    exponential rule", 2002.
    """

    tunable = (*QueueRule.tunable, "gain", "centring")

    class Parameters(QueueRule.Parameters):
        gain: Scale = key("The factor on the head-of-line delay over its budget.", 5.0)
        centring: float = key("The part of the mean weighted delay that is subtracted.", 1.0, ge=0, le=1)

    def urgency(self, report: Report) -> Floats:
        waiting = self.covered & (report.queue > 0)
        late = self.parameters.gain * self.relative_delay(report)
        mean = (late * waiting).sum(axis=1, keepdims=True) / waiting.sum(axis=1, keepdims=True).clip(min=1)
        log_weights: Floats = (late - self.parameters.centring * mean) / (1 + np.sqrt(mean))
        return log_weights


@register("log-rule")
class LogRule(QueueRule):
    """The log rule: like M-LWDF, but it favours good channels more as all delays grow.

        metric = ln(1 + floor + gain W[k]) x r[k, n] / C[k]^channel_fairness

    W is (head-of-line delay + one frame) / delay budget, r the rate on the subchannel, and C the spectral
    efficiency at the user's mean SNR. Users without a deadline get PF's metric, r / throughput^fairness.
    Every metric is multiplied by exp(bias).

    Source: Sadiq, Baek and de Veciana, "Delay-optimal opportunistic scheduling and approximations: the log
    rule", IEEE/ACM Transactions on Networking, 2011.
    """

    tunable = (*QueueRule.tunable, "gain", "floor")

    class Parameters(QueueRule.Parameters):
        gain: Scale = key("The factor on the head-of-line delay over its budget.", 5.0)
        floor: Scale = key("Keeps the weight of a packet that has just arrived above 0.", 0.1)

    def urgency(self, report: Report) -> Floats:
        late: Floats = self.parameters.floor + self.parameters.gain * self.relative_delay(report)
        return np.log(np.log1p(late))


@register("srpt")
class ShortestRemaining(LargestWeightedDelay):
    """Shortest remaining processing time for queues without a deadline; M-LWDF for those with one.

        metric = r[k, n] / Q[k]^size_power, for the rate r on the subchannel and the Q bits that remain

    Source: Schrage, "A proof of the optimality of the shortest remaining processing time discipline",
    Operations Research, 1968. Combining it with M-LWDF is ours.
    """

    tunable = (*LargestWeightedDelay.tunable, "size_power")

    class Parameters(LargestWeightedDelay.Parameters):
        size_power: float = key("The exponent of the bits that remain.", 1.0, ge=0, le=20)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.covered = deadline_frames(scenario) > 0

    def uncovered(self, report: Report) -> Floats:
        shortest = -self.parameters.size_power * self.log_queue(report)
        return np.where(self.queued, shortest, super().uncovered(report))
