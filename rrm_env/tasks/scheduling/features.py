"""The observation features: the named numbers that an observation holds for each user.

Each feature is one function here, and nothing else has to change to add one. The function's name is the
feature's name, and its docstring is the feature's definition in the manual. It is given `out`, (K,) zeros,
to fill for one cell. `observe` then clips the values to [-1, 1], and sets those of empty UE slots to 0.

A feature is compiled, and cannot create arrays. So write a loop over the users, and no NumPy expression:

    @feature()
    def head_bits(view: CellView, out: Floats) -> None:
        "the bits of the oldest packets / 100,000"
        for k in range(len(out)):
            out[k] = view.flows[k].head_bits / 1e5

A scenario that lists no `features` gets those whose `default` is true for it, in this file's order. The
observations of released scenarios must not change, so the `default` of a new feature must be false for them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from rrm_env.cell.mac.queues import recent_bits
from rrm_env.cell.state import AVERAGE_PER_USER, OF_ON_TIME
from rrm_env.cell.utility import curves
from rrm_env.cell.utility.marginal import log_marginal
from rrm_env.numerics.arrays import Floats, Record, Records, Singles
from rrm_env.numerics.jit import inline
from rrm_env.numerics.vectors import log1p_all, peak_of
from rrm_env.numerics.waterfill import log_level_for_rate
from rrm_env.scenario.scenario import Scenario

_LN_TO_DB_OVER_60 = 10 / math.log(10) / 60
_FIRST_BURST_FRAMES = 30  # a session's first packets count as the traffic of so many frames


class CellView(NamedTuple):
    """All that a feature can read, for one cell. `rrm_env.cell.state` lists the fields of the records."""

    setup: Record  # of SETUP
    profiles: Records  # (K,) of PROFILE
    tables: Floats  # of the utilities that are Python functions
    cell: Record  # of CELL
    users: Records  # (K,) of USER
    flows: Records  # (K,) of FLOW; all 0 in a scenario without queues
    snr: Singles  # (K, width), per watt, as reported; width is 1 on a flat channel, else N
    mean_snr: Singles  # (K,), the same without fast fading
    wideband_snr: Floats  # (K,), the mean over the subchannels, at equal power
    efficiency: Floats  # (K,), the spectral efficiency at the wideband SNR, in bits per symbol
    scratch: Floats  # (K,), free for a feature's intermediate values


Compute = Callable[[CellView, Floats], None]


class Feature(NamedTuple):
    """One entry of `FEATURES`."""

    definition: str
    compute: Compute
    default: (
        Callable[[Scenario], bool] | None
    )  # None for an optional feature, which a scenario has to ask for


FEATURES: dict[str, Feature] = {}


def feature(default: Callable[[Scenario], bool] | None = None) -> Callable[[Compute], Compute]:
    """Compile a function and enter it in `FEATURES`. Without a `default`, a scenario has to ask for it."""

    def enter(function: Compute) -> Compute:
        compute = inline(function)
        FEATURES[function.__name__] = Feature((function.__doc__ or "").strip(), compute, default)
        return compute

    return enter


# What makes a feature matter. Neither the number of users nor the channel's source does, so that an agent
# carries over between them.


def _selective(scenario: Scenario) -> bool:
    return scenario.cell.subchannels > 1 and scenario.channel.profile != "flat"


def _queued(scenario: Scenario) -> bool:
    return any(group.traffic.kind != "full" for group in scenario.groups)


def _deadlines(scenario: Scenario) -> bool:
    return any(group.traffic.deadline_s for group in scenario.groups)


def _averaged(scenario: Scenario) -> bool:
    return any(group.utility.of != "rate" for group in scenario.groups)


def _average_budget(scenario: Scenario) -> bool:
    return scenario.cell.power.startswith("average")


def _mean_snr_matters(scenario: Scenario) -> bool:
    differs = any(group.snr_db is not None for group in scenario.groups)
    return differs or not scenario.feedback.exact or (_averaged(scenario) and not _selective(scenario))


def _rate_requirements(scenario: Scenario) -> bool:
    utilities = [group.utility for group in scenario.groups]
    return any(one.kind in ("step", "sigmoid", "logistic") and one.of != "on-time" for one in utilities)


@inline
def _logarithms(values: Floats, offset: float, factor: float, out: Floats) -> None:
    """out = factor * ln(values + offset), for an offset above 0."""
    log1p_all(values, 1.0 / offset, 1.0, out)
    base = math.log(offset)
    for k in range(len(out)):
        out[k] = factor * (out[k] + base)


@inline
def _log_bits(view: CellView, out: Floats) -> None:
    """out = ln(1 + the bits in `view.scratch` / symbols of one subchannel in one frame) / 10."""
    per_symbol = 1.0 / (view.setup.symbols_hz * view.setup.frame_s)
    for k in range(len(out)):
        view.scratch[k] *= per_symbol
    _logarithms(view.scratch, 1.0, 0.1, out)


@inline
def to_db_over_60(snr: Floats, out: Floats) -> None:
    """The scale on which an observation holds SNRs."""
    _logarithms(snr, 1e-30, _LN_TO_DB_OVER_60, out)


@feature(default=lambda scenario: any(group.stay for group in scenario.groups))
def active(view: CellView, out: Floats) -> None:
    """1 for a user, and 0 for an empty UE slot, whose other features are 0 too"""
    for k in range(len(out)):
        out[k] = 1.0


@feature(default=lambda scenario: True)
def rate(view: CellView, out: Floats) -> None:
    """spectral efficiency at the wideband SNR, over the link's highest (10 for Shannon)"""
    for k in range(len(out)):
        out[k] = view.efficiency[k] * (1.0 / view.setup.max_efficiency)


@feature(default=lambda s: _selective(s) or s.cell.power != "equal" or s.link.kind == "table")
def snr(view: CellView, out: Floats) -> None:
    """the wideband SNR (the mean over the subchannels) at equal power, in dB / 60"""
    to_db_over_60(view.wideband_snr, out)


@feature(default=_selective)
def peak_snr(view: CellView, out: Floats) -> None:
    """the best subchannel's SNR at equal power, in dB / 60"""
    for k in range(len(out)):
        view.scratch[k] = peak_of(view.snr[k]) * view.setup.equal_w
    to_db_over_60(view.scratch, out)


@feature(default=_mean_snr_matters)
def mean_snr(view: CellView, out: Floats) -> None:
    """the SNR without fast fading, at equal power, in dB / 60"""
    for k in range(len(out)):
        view.scratch[k] = view.mean_snr[k] * view.setup.equal_w
    to_db_over_60(view.scratch, out)


@feature(default=lambda scenario: _averaged(scenario) or _queued(scenario))
def throughput(view: CellView, out: Floats) -> None:
    """ln(average throughput / (1 bit per symbol on 1 / K of the band) + 0.0001) / 10"""
    per_bps = len(out) / (view.setup.symbols_hz * view.setup.subchannels)
    for k in range(len(out)):
        view.scratch[k] = view.users[k].throughput * per_bps
    _logarithms(view.scratch, 1e-4, 0.1, out)


@feature(default=_averaged)
def marginal(view: CellView, out: Floats) -> None:
    """log marginal utility: 1 for the highest, and -1 at 2 x `weight_range` below it"""
    log_marginals, highest = view.scratch, -math.inf
    for k in range(len(out)):
        log_marginals[k] = log_marginal(view.profiles[k], view.tables, view.users[k], view.users[k].level)
        highest = max(highest, log_marginals[k])
    for k in range(len(out)):
        below = 0.0 if log_marginals[k] == highest else log_marginals[k] - highest
        out[k] = 1.0 + below / view.setup.weight_range


@feature(default=_rate_requirements)
def need(view: CellView, out: Floats) -> None:
    """the part of the frame that gives a step or S-shaped utility its required rate, `scale`"""
    band_hz = view.setup.symbols_hz * view.setup.subchannels
    for k in range(len(out)):
        profile = view.profiles[k]
        required = (
            not profile.curve.concave and profile.curve.kind != curves.TABLE and profile.of != OF_ON_TIME
        )
        out[k] = profile.curve.scale * profile.unit_bps / (view.efficiency[k] * band_hz) if required else 0.0


@feature(default=_queued)
def backlogged(view: CellView, out: Floats) -> None:
    """1 if there is anything to send"""
    for k in range(len(out)):
        out[k] = view.users[k].queue > 0.0


@feature(default=_queued)
def queue(view: CellView, out: Floats) -> None:
    """ln(1 + queued bits / symbols of one subchannel in one frame) / 10"""
    for k in range(len(out)):
        view.scratch[k] = view.users[k].queue
    _log_bits(view, out)


@feature(default=_queued)
def drain(view: CellView, out: Floats) -> None:
    """the square root of the part of the frame that would empty the queue"""
    symbols = view.setup.symbols_hz * view.setup.frame_s
    for k in range(len(out)):
        out[k] = math.sqrt(
            view.users[k].queue / (view.efficiency[k] * symbols * view.setup.subchannels + 1e-300)
        )


@feature(default=_queued)
def delay(view: CellView, out: Floats) -> None:
    """head-of-line delay over the deadline; without a deadline, ln(1 + delay in frames) / 8"""
    for k in range(len(out)):
        frames, deadline = view.flows[k].hol_delay, view.profiles[k].deadline
        if frames > 0:
            out[k] = frames / deadline if deadline > 0 else math.log(1.0 + frames) / 8.0


@feature(default=_deadlines)
def urgency(view: CellView, out: Floats) -> None:
    """1 / frames left before the head-of-line packet's deadline"""
    for k in range(len(out)):
        flow, deadline = view.flows[k], view.profiles[k].deadline
        if deadline > 0 and flow.bursts > 0:
            out[k] = 1.0 / (deadline - flow.hol_delay)


@feature(default=_deadlines)
def pace(view: CellView, out: Floats) -> None:
    """the required rate: the square root of the part of each frame that gets the oldest packets in on time"""
    symbols = view.setup.symbols_hz * view.setup.subchannels * view.setup.frame_s
    for k in range(len(out)):
        flow, deadline = view.flows[k], view.profiles[k].deadline
        if deadline > 0 and flow.bursts > 0:
            out[k] = math.sqrt(flow.head_bits / (view.efficiency[k] * symbols * (deadline - flow.hol_delay)))


@feature(default=lambda scenario: any(group.utility.of == "on-time" for group in scenario.groups))
def loss(view: CellView, out: Floats) -> None:
    """the square root of the recent loss rate, by bits"""
    for k in range(len(out)):
        if view.flows[k].recent_lost > 0.0:
            out[k] = math.sqrt(view.flows[k].recent_lost / recent_bits(view.profiles[k], view.flows[k]))


@feature(default=lambda scenario: scenario.link.errors and not scenario.link.pipelined)
def resend(view: CellView, out: Floats) -> None:
    """the part of the queue that is HARQ retransmissions"""
    for k in range(len(out)):
        if view.flows[k].resend_bits > 0.0:
            out[k] = 1.0 if view.profiles[k].full_buffer else view.flows[k].resend_bits / view.users[k].queue


@feature(default=lambda scenario: scenario.link.errors)
def offset(view: CellView, out: Floats) -> None:
    """the offset of outer-loop link adaptation, in dB / 20"""
    for k in range(len(out)):
        view.scratch[k] = view.users[k].offset
    _logarithms(view.scratch, 1e-30, 3 * _LN_TO_DB_OVER_60, out)


@feature(default=lambda scenario: scenario.feedback.period_frames > 1)
def report_age(view: CellView, out: Floats) -> None:
    """the part of the CSI reporting period that has passed"""
    for k in range(len(out)):
        out[k] = view.cell.frame % view.setup.csi_period / view.setup.csi_period


@feature(default=lambda scenario: scenario.reward == "max-min")
def lead(view: CellView, out: Floats) -> None:
    """d / (d + 10), where d is the total utility above that of the worst-off user"""
    lowest = math.inf
    for k in range(len(out)):
        if not view.users[k].absent:
            lowest = min(lowest, view.users[k].total_utility)
    for k in range(len(out)):
        out[k] = 1.0 - 10.0 / (view.users[k].total_utility - lowest + 10.0)


@feature(default=_average_budget)
def credit(view: CellView, out: Floats) -> None:
    """c / (c + 10), where c is the power credit in frames of the budget"""
    for k in range(len(out)):
        credit_w = (
            view.users[k].credit * len(out) if view.setup.power_rule == AVERAGE_PER_USER else view.cell.credit
        )
        out[k] = credit_w / (credit_w + 10.0 * view.setup.power_w)


@feature(default=lambda scenario: any(group.utility.of == "mean" for group in scenario.groups))
def age(view: CellView, out: Floats) -> None:
    """ln(1 + frames since the user's session began) / 10"""
    for k in range(len(out)):
        view.scratch[k] = min(view.users[k].age, view.setup.frames)  # an external cell can run for longer
    _logarithms(view.scratch, 1.0, 0.1, out)


@feature(default=lambda scenario: _average_budget(scenario) or scenario.reward == "max-min")
def time(view: CellView, out: Floats) -> None:
    """the part of the episode that has passed"""
    for k in range(len(out)):
        out[k] = view.cell.frame / view.setup.frames


# No scenario has the features below by default. `rrm_env.agents` adds them where they help an agent to learn.


@feature()
def utility(view: CellView, out: Floats) -> None:
    """u / (1 + abs(u)), where u is the utility of the last frame"""
    for k in range(len(out)):
        profile = view.profiles[k]
        value = curves.value(profile.curve, view.tables, view.users[k].level)
        value = min(value - profile.target_utility, 0.0) if profile.has_target else value
        out[k] = value / (1.0 + abs(value))


@feature()
def band_value(view: CellView, out: Floats) -> None:
    """ln(marginal utility of 1 bit per symbol on the whole band) / 10; S-shaped utilities have a floor"""
    for k in range(len(out)):
        out[k] = 0.1 * _log_band_value(view, k)


@feature()
def load(view: CellView, out: Floats) -> None:
    """the square root of the part of the band that recent arrivals need, for an on-time utility"""
    for k in range(len(out)):
        out[k] = math.sqrt(_load(view, k))


@feature()
def head_of_line(view: CellView, out: Floats) -> None:
    """as `queue`, for the bits of the oldest packets"""
    for k in range(len(out)):
        view.scratch[k] = view.flows[k].head_bits
    _log_bits(view, out)


@feature()
def in_flight(view: CellView, out: Floats) -> None:
    """as `queue`, for the bits that were sent but wait for a HARQ retransmission or an ACK"""
    for k in range(len(out)):
        view.scratch[k] = max(view.flows[k].sent - view.flows[k].done, 0.0) + view.flows[k].unacknowledged
    _log_bits(view, out)


@feature()
def queue_pace(view: CellView, out: Floats) -> None:
    """as `pace`, for the whole queue at the mean SNR"""
    for k in range(len(out)):
        out[k] = math.sqrt(_queue_pace(view, k))


@feature()
def cell_backlogged(view: CellView, out: Floats) -> None:
    """ln(1 + the cell's users with data) / 5"""
    count = 0.0
    for k in range(len(out)):
        count += view.users[k].queue > 0.0
    _fill(out, 0.2 * math.log(1.0 + count))


@feature()
def cell_value(view: CellView, out: Floats) -> None:
    """ln(sum of marginal utility x rate at the mean SNR, over the users who want throughput) / 10"""
    total = 1e-3
    for k in range(len(out)):
        if view.users[k].queue > 0.0 and view.profiles[k].of != OF_ON_TIME:
            total += math.exp(_log_band_value(view, k)) * _mean_efficiency(view, k)
    _fill(out, 0.1 * math.log(total))


@feature()
def cell_load(view: CellView, out: Floats) -> None:
    """ln(1 + the sum over the users of `load`^2 x on-time share^4) / 2, so starved users hardly count"""
    total = 0.0
    for k in range(len(out)):
        if view.profiles[k].of == OF_ON_TIME:
            total += _load(view, k) * view.users[k].level ** 4
    _fill(out, 0.5 * math.log(1.0 + total))


@feature()
def cell_pace(view: CellView, out: Floats) -> None:
    """as `cell_load`, for `queue_pace`"""
    total = 0.0
    for k in range(len(out)):
        if view.profiles[k].of == OF_ON_TIME:
            total += _queue_pace(view, k) * view.users[k].level ** 4
    _fill(out, 0.5 * math.log(1.0 + total))


@feature()
def water_level(view: CellView, out: Floats) -> None:
    """sqrt(ln(water level x best SNR per watt)), if the user alone water-filled for the rate `scale`"""
    for k in range(len(out)):
        profile = view.profiles[k]
        nats = profile.curve.scale * profile.unit_bps / view.setup.symbols_hz * math.log(2.0)
        nats *= view.snr.shape[1] / view.setup.subchannels  # a flat channel has one column for all
        out[k] = math.sqrt(log_level_for_rate(view.snr[k], nats))


@inline
def _fill(out: Floats, value: float) -> None:
    for k in range(len(out)):
        out[k] = value


@inline
def _mean_efficiency(view: CellView, k: int) -> float:
    """Shannon's bits per symbol at the mean SNR."""
    return math.log2(1.0 + view.mean_snr[k] * view.setup.equal_w) + 1e-9


@inline
def _offered_bps(view: CellView, k: int) -> float:
    """The recent arrival rate of a user with a utility of the on-time share."""
    profile, flow = view.profiles[k], view.flows[k]
    waiting = 0.0 if profile.full_buffer else flow.admitted - flow.done
    return float((recent_bits(profile, flow) + waiting) * profile.ewma_weight / view.setup.frame_s)


@inline
def _log_band_value(view: CellView, k: int) -> float:
    """An S-shaped utility counts at least its chord from 0 to `scale`, so a starved user keeps a value."""
    profile, user = view.profiles[k], view.users[k]
    on_time, curve = profile.of == OF_ON_TIME, profile.curve
    slope = curves.log_slope(curve, view.tables, user.level if on_time else user.throughput * profile.per_bps)
    if not curve.concave and curve.kind != curves.TABLE:
        slope = max(slope, math.log(curves.value(curve, view.tables, curve.scale) / curve.scale))
    unit_bps = _offered_bps(view, k) if on_time else profile.unit_bps
    return slope + math.log(view.setup.symbols_hz * view.setup.subchannels / unit_bps)


@inline
def _load(view: CellView, k: int) -> float:
    profile, user = view.profiles[k], view.users[k]
    if profile.of != OF_ON_TIME or not user.active:
        return 0.0
    filled = 1.0 - math.exp(-profile.ewma_weight * (user.age + _FIRST_BURST_FRAMES))  # of the moving average
    band_hz = view.setup.symbols_hz * view.setup.subchannels
    return float(min(_offered_bps(view, k) / (filled * band_hz * _mean_efficiency(view, k)), 1.0))


@inline
def _queue_pace(view: CellView, k: int) -> float:
    flow, deadline = view.flows[k], view.profiles[k].deadline
    if deadline == 0 or flow.bursts == 0:
        return 0.0
    symbols = view.setup.symbols_hz * view.setup.subchannels * view.setup.frame_s
    bits = _mean_efficiency(view, k) * symbols * (deadline - flow.hol_delay)
    return float(min((flow.admitted - flow.done) / bits, 1.0))
