"""Our own scheduler for deadlines: the marginal utility, shaped by each user's slack."""

from typing import Any

import numpy as np

from rrm_env.baselines.bases.groups import deadline_frames
from rrm_env.baselines.bases.guarantees import offered_bps
from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.registry import register
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key
from rrm_env.world.fading import doppler_shifts_hz


@register("slack")
class Slack(PriorityPolicy):
    """Marginal utility shaped by slack: waits for a good channel, hurries near a deadline, and can give up.

    The metric is weight x rate, where ln(weight) is the group's bias + freshness x rho, plus

        with a deadline  power ln U' - channel_fairness ln C
                         - patience (1 - W) + urgency / S + effort sqrt(min(X, 1))
                         - too_late [X > 1] - give_up max(0, ln(load / most_load))
                         + retry_urgency / max(S - T, 1)
        with one file    size_power ln(H / Q) - channel_fairness ln C - too_late [X > 1]
        otherwise        fairness ln U'

    U' is the marginal utility of an equal share of the band at 1 bit per symbol, and C the spectral
    efficiency log2(1 + SNR) at the mean SNR. W is the head-of-line delay over the deadline, and S, the slack,
    the frames left. X is the part of each remaining frame that the oldest packets, or the file, need at the
    present wideband rate; above 1 they will be late. `load` is the part of the band that the mean traffic
    needs at C; a user who needs too much is served only when that is cheap. Q is what remains of a file, in
    frames of the whole band at 1 bit per symbol, and H the utility that its user falls short by in each
    frame. T is HARQ's round trip in frames, so S - T counts down to the last frame that leaves time for a
    retransmission. rho is J0(2 pi f t)^2, the correlation between the channel and its report of age t, at the
    user's Doppler shift f.

    Source: ours. It is in no paper.
    """

    sets_power = True

    class Parameters(PriorityPolicy.Parameters):
        power: float = key("The exponent of the marginal utility of a user with a deadline.", 0.4, ge=0, le=2)
        channel_fairness: float = key(
            "The exponent of the mean efficiency that divides a weight.", 0.7, ge=0, le=3
        )
        patience: float = key(
            "How much lower ln(weight) is for a new packet than at its deadline.", 1.2, ge=0, le=20
        )
        urgency: float = key("What ln(weight) gains in a packet's last frame.", 1.0, ge=0, le=20)
        effort: float = key(
            "What ln(weight) gains if the oldest packets need all of every frame.", 1.0, ge=0, le=20
        )
        too_late: float = key("What ln(weight) loses if the data cannot be sent in time.", 1.5, ge=0, le=20)
        give_up: float = key("The exponent by which the weight falls above `most_load`.", 4.0, ge=0, le=50)
        most_load: float = key("The part of the band above which a user is too costly.", 0.17, ge=0, le=1)
        size_power: float = key(
            "The exponent of a file's shortfall over its remaining size.", 0.3, ge=0, le=1
        )
        fairness: float = key("The exponent of the marginal utility of the other users.", 1.0, ge=0, le=2)
        freshness: float = key("What ln(weight) gains from a report that is still exact.", 0.0, ge=-20, le=20)
        retry_urgency: float = key(
            "What ln(weight) gains once a packet has no time left for a retransmission.", 0.0, ge=-20, le=20
        )

    tunable = tuple(Parameters.model_fields)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        members, frame_s = scenario.members, scenario.cell.frame_s
        deadlines = deadline_frames(scenario)
        self._timed, self._deadline = deadlines > 0, deadlines.clip(min=1)
        self._file = np.array([one.leaves_when_done for one in members]) & ~self._timed
        self._stay = np.array([round(one.stay.stay_s / frame_s) if one.stay else 0 for one in members])
        self._band_hz = scenario.symbols_hz * scenario.cell.subchannels
        self._offered = offered_bps(scenario) / self._band_hz
        self._doppler_hz = doppler_shifts_hz(scenario)

    @classmethod
    def tunable_in(cls, scenario: Scenario) -> tuple[str, ...]:
        policy = cls(scenario)
        unused = {
            "size_power": not policy._file.any(),
            "fairness": (policy._timed | policy._file).all(),
            "freshness": scenario.feedback.exact,
            "retry_urgency": not (scenario.link.errors and scenario.link.pipelined),
        }
        return tuple(name for name in cls.tunable if not unused.get(name))

    def priorities(self, report: Report) -> Floats:
        own, cell = self.parameters, self.scenario.cell
        marginal = np.maximum(report.log_marginal_utility, -1e9) + np.log(self._band_hz / self.scenario.users)
        log_weights: Floats = own.fairness * marginal
        if self._timed.any() or self._file.any():
            efficiency = self.mean_efficiency(report)
            frame_bits = report.rate.sum(axis=2) * cell.frame_s + 1e-300
            level = -own.channel_fairness * np.log(efficiency)
            timed = own.power * marginal + self._by_slack(report, frame_bits, self._offered / efficiency)
            log_weights = np.where(self._timed, level + timed, log_weights)
            if self._file.any():
                log_weights = np.where(self._file, level + self._by_size(report, frame_bits), log_weights)
        if own.freshness:
            from scipy.special import j0

            log_weights += own.freshness * j0(2 * np.pi * self._doppler_hz * report.report_age_s) ** 2
        return log_weights

    def _by_slack(self, report: Report, frame_bits: Floats, load: Floats) -> Floats:
        own, waited = self.parameters, report.delay / self.scenario.cell.frame_s
        slack = (self._deadline - waited).clip(min=1)
        needed = np.minimum(report.head_bits / slack, 2 * frame_bits) / frame_bits
        hurry = own.urgency / slack + own.effort * np.sqrt(needed.clip(max=1))
        if own.retry_urgency:
            hurry += own.retry_urgency / (slack - self.scenario.link.harq_delay_frames).clip(min=1)
        costly = np.log((load / (own.most_load + 1e-9)).clip(min=1))
        return np.asarray(
            hurry - own.patience * slack / self._deadline - own.too_late * (needed > 1) - own.give_up * costly
        )

    def _by_size(self, report: Report, frame_bits: Floats) -> Floats:
        own, (config, _) = self.parameters, kernel_inputs(report)
        remaining = np.where(self._file, report.queue, 0.0)
        frames = remaining / (self._band_hz * self.scenario.cell.frame_s) + 1e-9
        ratio = (_shortfalls(config.profiles, config.tables, report.level) + 1e-9) / frames
        too_late = remaining > frame_bits * (self._stay - report.age_frames)
        return np.asarray(own.size_power * np.log(ratio) - own.too_late * too_late)


@kernel
def _shortfalls(profiles: Records, tables: Floats, levels: Floats) -> Floats:
    """(cells, K): how far each utility lies below that of its target; 0 without one."""
    out = np.zeros(levels.shape)
    for k in range(len(profiles)):
        if profiles[k].has_target:
            for b in range(len(levels)):
                utility = curves.value(profiles[k].curve, tables, levels[b, k])
                out[b, k] = max(profiles[k].target_utility - utility, 0.0)
    return out
