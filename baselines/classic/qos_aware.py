"""The schedulers for deadlines and guaranteed rates that users of ns-3, 5G-LENA and LTE-Sim know.

A real-time user is one with a deadline, or if there are none, one with a finite queue. Its guaranteed bit
rate (GBR) is `guarantee` times its mean arrival rate. Each metric is also multiplied by exp(bias) of the
user's group.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rrm_env.baselines.bases.groups import deadline_frames
from rrm_env.baselines.bases.guarantees import TieredPolicy
from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.classic.queue_aware import Scale
from rrm_env.baselines.needs import finite_queues
from rrm_env.baselines.registry import register
from rrm_env.cell.report import Report
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key

_GUARANTEE = "The guaranteed bit rate of a real-time user, over its mean arrival rate."
_MOST_TAPS = 64  # the length of FLS's filter. Later coefficients are below the precision of a float.


@register("qos")
class Qos(PriorityPolicy):
    """5G-LENA's QoS scheduler: proportional fairness, weighted by priority and by the delay budget used.

        metric = (100 - P[k]) x r[k, n]^alpha / R[k] x D[k] / (D[k] - d[k])

    P is the priority level, r the rate on the subchannel, and R the average throughput. The last factor, of
    the delay budget D and the head-of-line delay d, applies only to users with a deadline. exp(bias)
    multiplies the metric's alpha-th root.

    Source: the class NrMacSchedulerUeInfoQos of 5G-LENA, the NR module of ns-3.
    """

    needs = (finite_queues,)
    tunable = ("bias", "alpha")

    class Parameters(PriorityPolicy.Parameters):
        alpha: float = key("The exponent of the rate.", 1.0, ge=0.01, le=100)
        priority: dict[str, Annotated[float, Field(ge=0, le=99)]] = key(
            "Each group's priority level; lower comes first. By default 30 with a deadline, and else 90.",
            factory=dict,
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        groups, given = [group.name for group in scenario.groups], self.parameters.priority
        if wrong := given.keys() - set(groups):
            raise ValueError(f"priority: {unknown('group', min(wrong), groups)}")
        members = list(zip(scenario.members, deadline_frames(scenario) > 0, strict=True))
        levels = [given.get(group.name, 30 if timed else 90) for group, timed in members]
        self._log_priority = np.log(100.0 - np.array(levels))
        self._budget_s = np.array([group.traffic.deadline_s if timed else np.inf for group, timed in members])
        self._budget_s -= scenario.link.air_delay_frames * scenario.cell.frame_s

    def priorities(self, report: Report) -> Floats:
        log_delay_factor = -np.log((1 - report.delay / self._budget_s).clip(min=1e-9))
        log_weights: Floats = self._log_priority + log_delay_factor - self.log_throughput(report)
        return log_weights / float(self.parameters.alpha)


@register("cqa")
class ChannelAndQosAware(TieredPolicy):
    """Channel and QoS aware (CQA): groups users by their delay, and serves the most delayed group first.

        group = ceil(d[k] / granularity_s)
        metric = d[k] x (GBR[k] / R[k]) x r[k, n] / R[k], within a group

    d is the head-of-line delay with this frame, GBR the mean arrival rate, R the average throughput, and r
    the rate on the subchannel. Users without a guarantee share what is left by proportional fairness.

    Source: the design documentation of ns-3's LTE module; this is its variant CqaPf.
    """

    tunable = ("bias", "granularity_s")

    class Parameters(TieredPolicy.Parameters):
        granularity_s: Scale = key("The range of delays in one group, in seconds.", 0.01)

    def tiers(self, report: Report) -> Array:
        groups = np.ceil((report.delay + self.scenario.cell.frame_s) / self.parameters.granularity_s - 1e-9)
        return np.where(self.real_time, groups, -1.0)

    def priorities(self, report: Report) -> Floats:
        log_throughput = self.log_throughput(report)
        weighted = np.log((report.delay + self.scenario.cell.frame_s) * (self.offered_bps + 1e-9))
        return np.where(self.real_time, weighted - log_throughput, 0.0) - log_throughput


@register("pss")
class PrioritySet(TieredPolicy):
    """The priority set scheduler (PSS): picks a few users in each frame, first those below their target rate.

        order: users with R[k] < T[k] by 1 / R[k], and then the others by (wideband rate) / R[k]
        metric = max(1, T[k] / R[k]) x r[k, n] / S[k], among the first users in that order

    T is the guaranteed bit rate, R the average throughput, S its average over only the frames in which the
    user was served, and r the rate on the subchannel. What the chosen users cannot fill goes to the others.

    Source: the design documentation of ns-3's LTE module; this is its variant PFsch.
    """

    tunable = ("bias", "guarantee", "chosen")
    remembers = True

    class Parameters(TieredPolicy.Parameters):
        guarantee: Scale = key(_GUARANTEE, 1.0)
        chosen: float = key(
            "The part of the users with data that is chosen; at least one is.", 0.5, ge=0, le=1
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._target_bps = self.parameters.guarantee * self.offered_bps
        self._weight = np.array([1 / group.utility.window_frames for group in scenario.members])
        self._floor_bps = 1e-6 * scenario.symbols_hz * scenario.cell.subchannels / scenario.users

    def remember(self, report: Report, last: Report | None) -> None:
        if last is None:
            self._served_bps = report.throughput
            return
        served_bits = report.total_bits - last.total_bits
        rate = served_bits / (report.frame - last.frame) / self.scenario.cell.frame_s
        moved = self._served_bps + (rate > 0) * self._weight * (rate - self._served_bps)
        self._served_bps = np.where(report.age_frames > 0, moved, report.throughput)

    def tiers(self, report: Report) -> Array:
        waiting, below = report.queue > 0, report.throughput < self._target_bps
        metric = np.where(below, 1.0, report.rate.mean(axis=2)) / (report.throughput + self._floor_bps)
        ranks = np.lexsort((-metric, ~below, ~waiting)).argsort(axis=1)
        count = np.floor(self.parameters.chosen * waiting.sum(axis=1, keepdims=True) + 1e-9)
        return np.asarray(ranks < count.clip(min=1))

    def priorities(self, report: Report) -> Floats:
        shortfall = np.maximum(1.0, self._target_bps / (report.throughput + self._floor_bps))
        return np.asarray(np.log(shortfall / (self._served_bps + self._floor_bps)))


@register("fls")
class FrameLevel(TieredPolicy):
    """Frame level scheduling (FLS): a filter sets each real-time user's quota, and PF serves those first.

        u[i] = max(0, q[i] + sum over n = 2..M of 2^(1 - n) (q[i - n + 1] - q[i - n + 2] - u[i - n + 1]))

    u is the quota in bits for period i, and q the queue at its start. M is the delay budget in periods less
    one, and at least 1. So half of new data goes out in the next period, a quarter in the one after, and all
    within M. The other users share what is left by proportional fairness. What they cannot fill goes beyond
    the quotas.

    Source: the class DL_FLS_PacketScheduler of LTE-Sim.
    """

    tunable = ("bias", "period_s")
    remembers = True

    class Parameters(TieredPolicy.Parameters):
        period_s: Scale = key("The seconds between quotas; at least one frame.", 0.01)
        budget_s: Scale = key("The delay budget in seconds, in a scenario that has no deadlines.", 0.1)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._period = max(round(self.parameters.period_s / scenario.cell.frame_s), 1)
        budget_s = np.array([one.traffic.deadline_s or self.parameters.budget_s for one in scenario.members])
        lengths = (np.floor(budget_s / (self._period * scenario.cell.frame_s) + 1e-9) - 1).clip(1, _MOST_TAPS)
        n = np.arange(2, max(lengths[self.real_time].max(), 2) + 1)[:, None]
        self._taps = (2.0 ** (1 - n) * (n <= lengths))[:, None, :]  # (n, 1, K)

    def remember(self, report: Report, last: Report | None) -> None:
        if last is None:  # the histories are (n, cells, K), newest first
            self._queues, self._quotas = np.zeros((2, len(self._taps), *report.queue.shape))
            self._left = np.zeros(report.queue.shape)
        else:
            stayed = report.age_frames > 0
            self._left = (self._left - (report.total_bits - last.total_bits)).clip(min=0) * stayed
            self._queues, self._quotas = self._queues * stayed, self._quotas * stayed
        if last is None or report.frame // self._period > last.frame // self._period:
            queue = np.where(self.real_time, report.queue, 0.0)
            newer = np.concatenate([queue[None], self._queues[:-1]])
            filtered = (self._taps * (self._queues - newer - self._quotas)).sum(axis=0)
            self._left = (queue + filtered).clip(min=0)
            self._queues, self._quotas = newer, np.concatenate([self._left[None], self._quotas[:-1]])

    def tiers(self, report: Report) -> Array:
        return np.broadcast_to(self.real_time, report.queue.shape)

    def quotas(self, report: Report) -> Floats:
        return np.where(self.real_time, self._left, report.queue)

    def priorities(self, report: Report) -> Floats:
        return -self.log_throughput(report)


@register("dpp")
class DriftPlusPenalty(TieredPolicy):
    """Drift-plus-penalty: max-weight on real and virtual queues, with a penalty on every resource block used.

        G[k] <- max(G[k] + GBR[k] x frame - bits delivered, 0), in each frame
        metric = (Q[k] + G[k]) x r[k, n] - penalty, and a subchannel is used only if that is positive

    Q is the queue and G the virtual queue of the guaranteed bit rate, both in frames of the whole band at 1
    bit per symbol. r is the subchannel's bits per symbol. A queue counts as at most `most_queue` unless it is
    a real-time user's, since a full buffer would be infinite.

    Source: Lyapunov optimisation, as tlmat-unican/5glena-lyapunov-mac-scheduler applies it to 5G-LENA.
    """

    tunable = ("bias", "guarantee", "penalty", "most_queue")
    remembers = True

    class Parameters(TieredPolicy.Parameters):
        guarantee: Scale = key(_GUARANTEE, 1.0)
        penalty: float = key("V, the cost of using a subchannel.", 0.0, ge=0, le=1e6)
        most_queue: Scale = key("The largest Q of a user who is not real-time.", 1.0)

    def remember(self, report: Report, last: Report | None) -> None:
        if last is None:
            self._virtual_bits = np.zeros(report.queue.shape)
            return
        seconds = (report.frame - last.frame) * self.scenario.cell.frame_s
        owed = self.parameters.guarantee * self.offered_bps * seconds - (report.total_bits - last.total_bits)
        self._virtual_bits = (self._virtual_bits + owed).clip(min=0) * (report.age_frames > 0)

    def priorities(self, report: Report) -> Floats:
        cell = self.scenario.cell
        queues = (report.queue + self._virtual_bits) / (
            self.scenario.symbols_hz * cell.subchannels * cell.frame_s
        )
        return np.log(np.where(self.real_time, queues, queues.clip(max=self.parameters.most_queue)) + 1e-300)

    def least_metric(self) -> float:
        return float(self.parameters.penalty * self.scenario.symbols_hz)
