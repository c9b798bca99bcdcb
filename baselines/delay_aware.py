"""The field's standard schedulers that look at queues and deadlines.

As is usual in LTE and NR, users that a rule does not cover (full buffers, and for the deadline rules any
user without a deadline) are weighted by proportional fairness, and `bias` ranks the classes.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.arrays import Floats
from rrm_env.baselines.priority import Exponent, PriorityPolicy
from rrm_env.baselines.registry import register
from rrm_env.cell.report import Report
from rrm_env.cell.rules import deadline_frames
from rrm_env.scenario.scenario import Scenario

Scale = Annotated[float, Field(ge=1e-6, le=1e6)]


def _queues(scenario: Scenario) -> str | None:
    return None if any(g.traffic.kind != "full" for g, _ in scenario.spans) else "users with finite queues"


class QueueRule(PriorityPolicy):
    """log weight = `urgency` - `channel_fairness` x ln(mean capacity) for the users that it covers."""

    needs = (_queues,)
    tunable: ClassVar[tuple[str, ...]] = ("bias", "fairness", "channel_fairness")

    class Parameters(PriorityPolicy.Parameters):
        fairness: Exponent = 1.0  # the power of the throughput, for the users that the rule does not cover
        channel_fairness: Annotated[float, Field(ge=-20, le=20)] = 1.0  # the power of the mean capacity
        budget_s: Scale = 0.1  # stands in for the deadline in a scenario that has none

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        frames = np.array([deadline_frames(scenario, group.traffic) for group in scenario.members])
        self.queued = np.array([group.traffic.kind != "full" for group in scenario.members])
        self.covered = frames > 0 if frames.any() else self.queued
        self.budget_s = np.where(frames > 0, frames * scenario.cell.frame_s, self.parameters.budget_s)

    def urgency(self, report: Report) -> Floats:
        """The rule's own term of the log weight, (cells, K)."""
        raise NotImplementedError

    def priorities(self, report: Report) -> Floats:
        capacity = np.log2(1 + report.mean_snr * self.scenario.cell.equal_power_w) + 1e-9
        ruled = self.urgency(report) - self.parameters.channel_fairness * np.log(capacity)
        return np.where(self.covered, ruled, self.uncovered(report))

    def uncovered(self, report: Report) -> Floats:
        """The log weight of a user that the rule does not cover."""
        weights: Floats = -self.parameters.fairness * self.log_throughput(report)
        return weights

    def lateness(self, report: Report) -> Floats:
        """The oldest packet's delay if it is sent now, as a part of its budget."""
        late: Floats = (report.delay + self.scenario.cell.frame_s) / self.budget_s
        return late

    def log_queue(self, report: Report) -> Floats:
        """ln of the queue, in frames of the whole band at one bit a symbol."""
        scenario = self.scenario
        frame_bits = scenario.symbols_hz * scenario.cell.subchannels * scenario.cell.frame_s
        return np.log(np.where(self.queued, report.queue, 0.0) / frame_bits + 1e-12)


@register("max-weight")
class MaxWeight(QueueRule):
    """The longest queue times rate, which is stable wherever any scheduler is."""

    tunable = (*QueueRule.tunable, "power")

    class Parameters(QueueRule.Parameters):
        channel_fairness: Annotated[float, Field(ge=-20, le=20)] = 0.0
        power: Exponent = 1.0  # of the queue

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.covered = self.queued

    def urgency(self, report: Report) -> Floats:
        weights: Floats = self.parameters.power * self.log_queue(report)
        return weights


@register("edf")
class EarliestDeadline(QueueRule):
    """Earliest deadline first, whatever the channel; each user takes its best free subchannels."""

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
    """Modified largest weighted delay first: head-of-line delay over its budget, times relative rate."""

    tunable: ClassVar[tuple[str, ...]] = (*QueueRule.tunable, "power")

    class Parameters(QueueRule.Parameters):
        power: Exponent = 1.0  # of the delay

    def urgency(self, report: Report) -> Floats:
        weights: Floats = self.parameters.power * np.log(self.lateness(report))
        return weights


@register("exp-pf")
class ExponentialRule(QueueRule):
    """The exponential rule: exp((a W - mean) / (1 + sqrt(mean))) times relative rate, W being the delay."""

    tunable = (*QueueRule.tunable, "gain", "centring")

    class Parameters(QueueRule.Parameters):
        gain: Scale = 5.0  # a, times the delay budget
        centring: Annotated[float, Field(ge=0, le=1)] = 1.0  # of the mean that is subtracted

    def urgency(self, report: Report) -> Floats:
        waiting = self.covered & (report.queue > 0)
        late = self.parameters.gain * self.lateness(report)
        mean = (late * waiting).sum(axis=1, keepdims=True) / waiting.sum(axis=1, keepdims=True).clip(min=1)
        weights: Floats = (late - self.parameters.centring * mean) / (1 + np.sqrt(mean))
        return weights


@register("log-rule")
class LogRule(QueueRule):
    """The log rule: ln(c + a W) times relative rate, W being the head-of-line delay."""

    tunable = (*QueueRule.tunable, "gain", "floor")

    class Parameters(QueueRule.Parameters):
        gain: Scale = 5.0  # a, times the delay budget
        floor: Scale = 0.1  # c - 1

    def urgency(self, report: Report) -> Floats:
        weights: Floats = np.log(
            np.log1p(self.parameters.floor + self.parameters.gain * self.lateness(report))
        )
        return weights


@register("srpt")
class ShortestRemaining(LargestWeightedDelay):
    """Shortest remaining time first for queues without a deadline; M-LWDF for those with one."""

    tunable = (*LargestWeightedDelay.tunable, "size_power")

    class Parameters(LargestWeightedDelay.Parameters):
        size_power: Exponent = 1.0  # of the bits that remain

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.covered = self.queued & [group.traffic.deadline_s is not None for group in scenario.members]

    def uncovered(self, report: Report) -> Floats:
        shortest = -self.parameters.size_power * self.log_queue(report)
        return np.where(self.queued, shortest, super().uncovered(report))
