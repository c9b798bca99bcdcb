"""The field's standard schedulers that look at channels and throughput."""

import math

import numpy as np

from rrm_env.arrays import Floats, Records
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.priority import Exponent, PriorityPolicy
from rrm_env.baselines.registry import register
from rrm_env.cell import curves, state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, unpack
from rrm_env.envs.actions import fill_by_weight, water_fills
from rrm_env.jit import kernel, leaf


@register("round-robin")
class RoundRobin(Policy):
    """Users with data take turns, whatever their channels.

    A turn is one unit of the cell's grain, or an equal part of a fluid frame. The first turn moves on
    with every frame.
    """

    def decide(self, report: Report) -> Allocation:
        rate = report.rate
        share = np.zeros(rate.shape)
        cell = self.scenario.cell
        _take_turns(rate, report.queue / cell.frame_s, cell.units, report.frame, share)
        return Allocation(share)


@register("max-rate")
class MaxRate(PriorityPolicy):
    """Each subchannel goes to the user with the highest rate on it."""

    tunable = ("bias",)

    def priorities(self, report: Report) -> Floats:
        # Link tables tie often. The faint preference breaks those ties toward the less served.
        return -1e-5 * self.log_throughput(report)


@register("pf")
class ProportionalFair(PriorityPolicy):
    """Proportional fairness: the highest rate over average throughput."""

    tunable = ("bias", "fairness")

    class Parameters(PriorityPolicy.Parameters):
        fairness: Exponent = 1.0  # the power of the throughput

    def priorities(self, report: Report) -> Floats:
        weights: Floats = -self.parameters.fairness * self.log_throughput(report)
        return weights


@register("gradient")
class Gradient(PriorityPolicy):
    """Weights are the marginal utilities of the scenario's own objective.

    A weight is the utility that one more delivered bit adds, summed over the frames that remember it. Where
    the cell lets a scheduler set power, power is water-filled by the same weights.
    """

    tunable = ("bias", "power")

    class Parameters(PriorityPolicy.Parameters):
        power: Exponent = 1.0  # of the marginal utility

    def priorities(self, report: Report) -> Floats:
        rules, view, _ = unpack(report)
        weights = np.empty(view.users.shape)
        _marginals(*rules, view.users, view.flows, weights)
        return np.maximum(weights, -1e9) * float(self.parameters.power)

    def decide(self, report: Report) -> Allocation:
        if water_fills(self.scenario):
            return fill_by_weight(self.scenario, report, self.log_weights(report))
        return super().decide(report)


@leaf
def _marginals(
    setups: Records, profiles: Records, tables: Floats, users: Records, flows: Records, out: Floats
) -> None:
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            profile, user = profiles[k], users[b, k]
            if profile.of == state.OF_ON_TIME:
                # the rate that the share is taken over, from the moving sums of its bits
                bits = flows[b, k].good + flows[b, k].bad + profile.packet_bits
                level, unit_bps = user.level, bits * profile.pace / setups[0].frame_s
            else:
                level, unit_bps = user.throughput / profile.unit_bps, profile.unit_bps
            if profile.curve.kind == curves.SIGMOID:  # flat at 0, where it would never be served
                level = max(level, profile.curve.scale)
            out[b, k] = curves.log_slope(profile.curve, tables, level) - math.log(unit_bps)


@kernel
def _take_turns(rate: Floats, left: Floats, units: int, frame: int, share: Floats) -> None:
    """`left` (cells, K) is the rate that would empty each queue; it is used up."""
    cells, users, subchannels = rate.shape
    for b in range(cells):
        turn = frame * max(units * subchannels, 1)
        backlogged = np.empty(users, np.int64)
        for n in range(subchannels):
            free = 1.0
            while free > 1e-12:
                count = 0
                for k in range(users):
                    if left[b, k] > 1e-9 * rate[b, k, n] and rate[b, k, n] > 0.0:
                        backlogged[count] = k
                        count += 1
                if count == 0:
                    break
                each = 1.0 / units if units else free / count
                for _ in range(min(count, round(free * units)) if units else count):
                    k = backlogged[turn % count]
                    part = each if units else min(each, left[b, k] / rate[b, k, n])
                    share[b, k, n] += part
                    left[b, k] -= part * rate[b, k, n]
                    free, turn = free - part, turn + 1
