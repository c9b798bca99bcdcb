"""Computes observations: one row of features a user, and under `full` its channel after them."""

import math

import numpy as np
from gymnasium import spaces

from rrm_env.arrays import Floats, Ints, Record, Records, Singles
from rrm_env.cell import curves, state
from rrm_env.cell.link import efficiency
from rrm_env.envs.features import FEATURES, GROUP, feature_names
from rrm_env.jit import leaf, summing
from rrm_env.scenario.scenario import Scenario

(
    _ACTIVE, _RATE, _SNR, _PEAK_SNR, _MEAN_SNR, _THROUGHPUT, _MARGINAL, _NEED, _BACKLOGGED, _QUEUE, _DRAIN,
    _DELAY, _URGENCY, _PACE, _LOSS, _RESEND, _OFFSET, _REPORT_AGE, _LEAD, _CREDIT, _AGE, _TIME, _FIRST_GROUP,
) = range(len(FEATURES) + 1)  # fmt: skip
_NOBODY = 2**31  # the code of a group that has no users

_PER_NEPER = 10 / math.log(10) / 60  # from ln(SNR) to dB / 60


def row_width(scenario: Scenario) -> int:
    """The numbers for each user."""
    return len(feature_names(scenario)) + scenario.cell.subchannels * (scenario.observation == "full")


def observation_space(scenario: Scenario) -> spaces.Box:
    """Flat, so that any library takes it; it reshapes to (K, row_width)."""
    return spaces.Box(-1.0, 1.0, (scenario.users * row_width(scenario),), np.float32)


def feature_codes(scenario: Scenario) -> Ints:
    """The scenario's features, as `observe` takes them."""
    names = [*FEATURES, *(GROUP + group.name for group, _ in scenario.spans)]
    return np.array([names.index(name) if name in names else _NOBODY for name in feature_names(scenario)])


@leaf
def observe(
    setups: Records,
    profiles: Records,
    tables: Floats,
    codes: Ints,
    cells: Records,
    users: Records,
    snr: Singles,
    mean_snr: Singles,
    flows: Records,
    out: Singles,
) -> None:
    """Fill `out`, (cells, K, row_width), from the base station's view."""
    setup = setups[0]
    best = 1.0 if setup.link == state.QUALITY else 10.0 if setup.link == state.SHANNON else _top_scheme(setup)
    marginal = lead = False
    for code in codes:
        marginal, lead = marginal or code == _MARGINAL, lead or code == _LEAD
    for b in range(len(cells)):
        steepest = _steepest(profiles, tables, users[b]) if marginal else 0.0
        poorest = _poorest(users[b]) if lead else 0.0
        for k in range(len(profiles)):
            profile, user, row = profiles[k], users[b, k], out[b, k]
            if not user.active:
                for column in range(len(row)):
                    row[column] = 0.0
                continue
            wideband = (_mean(snr[b, k]) if snr.shape[2] > 1 else snr[b, k, 0]) * setup.equal_w
            bits = efficiency(setup, wideband, user.offset)
            for column in range(len(codes)):
                code = codes[column]
                if code == _RATE:
                    x = bits / best
                elif code == _SNR:
                    x = _scaled_db(wideband)
                elif code == _PEAK_SNR:
                    x = _scaled_db(_peak(snr[b, k]) * setup.equal_w)
                elif code == _MEAN_SNR:
                    x = _scaled_db(mean_snr[b, k] * setup.equal_w)
                elif code == _MARGINAL:
                    own = log_marginal(profile, tables, user)
                    x = 1.0 if own == steepest else 1.0 + (own - steepest) / setup.weight_range
                elif code == _LEAD:
                    x = 1.0 - 10.0 / (user.total_utility - poorest + 10.0)
                elif _DELAY <= code <= _RESEND:
                    x = _of_flow(code, setup, profile, user, flows[b, k], bits) if flows.shape[1] else 0.0
                else:
                    x = _of_user(code, setup, profile, cells[b], user, bits, len(profiles))
                row[column] = min(max(x, -1.0), 1.0)
            for n in range(len(row) - len(codes)):
                x = _scaled_db(snr[b, k, min(n, snr.shape[2] - 1)] * setup.equal_w)
                row[len(codes) + n] = min(max(x, -1.0), 1.0)


@leaf
def log_marginal(profile: Record, tables: Floats, user: Record) -> float:
    """ln of the slope of a user's utility: per bit/s, or per unit of its on-time share."""
    slope = curves.log_slope(profile.curve, tables, user.level)
    return slope if profile.of == state.OF_ON_TIME else slope - math.log(profile.unit_bps)


@leaf
def _of_user(
    code: int, setup: Record, profile: Record, cell: Record, user: Record, bits: float, count: int
) -> float:
    band_hz = setup.symbols_hz * setup.subchannels
    x: float
    if code >= _FIRST_GROUP:
        x = 1.0 if profile.group == code - _FIRST_GROUP else 0.0
    elif code == _THROUGHPUT:
        x = math.log(user.throughput * count / band_hz + 1e-4) / 10.0
    elif code == _NEED:
        shaped = not profile.curve.concave and profile.curve.kind != curves.TABLE
        x = profile.curve.scale * profile.unit_bps / (bits * band_hz) if shaped else 0.0
    elif code == _BACKLOGGED:
        x = 1.0 if user.queue > 0.0 else 0.0
    elif code == _QUEUE:
        x = math.log(1.0 + user.queue / (setup.symbols_hz * setup.frame_s)) / 10.0 if user.queue else 0.0
    elif code == _DRAIN:
        x = math.sqrt(user.queue / (bits * band_hz * setup.frame_s)) if user.queue else 0.0
    elif code == _OFFSET:
        x = math.log10(user.offset) / 2.0
    elif code == _REPORT_AGE:
        x = cell.frame % setup.report_period / setup.report_period
    elif code == _CREDIT:
        credit = user.credit * count if setup.budget == state.AVERAGE_PER_USER else cell.credit
        x = credit / (credit + 10.0 * setup.power_w)
    elif code == _AGE:
        x = math.log(1.0 + user.age) / 10.0
    elif code == _TIME:
        x = cell.frame / setup.frames
    else:
        x = 1.0
    return x


@leaf
def _of_flow(code: int, setup: Record, profile: Record, user: Record, flow: Record, bits: float) -> float:
    x = 0.0
    timed = profile.deadline > 0 and flow.bursts > 0
    if code == _DELAY and flow.waited > 0:
        x = flow.waited / profile.deadline if timed else math.log(1.0 + flow.waited) / 8.0
    elif code == _URGENCY and timed:
        x = 1.0 / (profile.deadline - flow.waited)
    elif code == _PACE and timed:
        symbols = setup.symbols_hz * setup.subchannels * setup.frame_s * (profile.deadline - flow.waited)
        x = math.sqrt(flow.head_bits / (bits * symbols))
    elif code == _LOSS:
        x = math.sqrt(flow.bad / (flow.good + flow.bad + profile.packet_bits))
    elif code == _RESEND and flow.resend_bits > 0.0:
        x = 1.0 if profile.full else flow.resend_bits / user.queue
    return x


@leaf
def _steepest(profiles: Records, tables: Floats, users: Records) -> float:
    steepest = -math.inf
    for k in range(len(users)):
        if users[k].active:
            steepest = max(steepest, log_marginal(profiles[k], tables, users[k]))
    return steepest


@leaf
def _poorest(users: Records) -> float:
    poorest = math.inf
    for k in range(len(users)):
        poorest = min(poorest, users[k].total_utility)
    return poorest


@leaf
def _top_scheme(setup: Record) -> float:
    top = 0.0
    for bits in setup.efficiencies:
        top = max(top, bits)
    return top


@leaf
def _scaled_db(snr: float) -> float:
    return math.log(snr + 1e-30) * _PER_NEPER


@summing
def _mean(snr: Singles) -> float:
    total = np.float32(0.0)
    for n in range(len(snr)):
        total += snr[n]
    return float(total) / len(snr)


@leaf
def _peak(snr: Singles) -> float:
    """Compares bit patterns, which order as non-negative floats do and run on vector registers."""
    peak = np.int32(0)
    for n in range(len(snr)):
        peak = max(peak, np.float32(snr[n]).view(np.int32))
    return float(np.int32(peak).view(np.float32))
