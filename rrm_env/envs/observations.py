"""Computes observations: one row of features a user, and under `full` its channel after them."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from rrm_env.arrays import Floats, Ints, Record, Records, Singles
from rrm_env.cell import curves, state
from rrm_env.cell.link import efficiencies
from rrm_env.cell.report import Report, as_seen_in
from rrm_env.cell.vectors import log1p_all, mean_of, peak_of
from rrm_env.envs.features import FEATURES, GROUP, feature_names
from rrm_env.jit import inline, leaf
from rrm_env.scenario.scenario import Scenario

(
    _RATE, _SNR, _PEAK_SNR, _MEAN_SNR, _THROUGHPUT, _NEED, _MARGINAL, _BACKLOGGED, _QUEUE, _DRAIN, _DELAY,
    _URGENCY, _PACE, _LOSS, _RESEND, _OFFSET, _REPORT_AGE, _LEAD, _CREDIT, _AGE, _TIME, _ACTIVE, _FIRST_GROUP,
) = range(len(FEATURES) + 1)  # fmt: skip
_SUBCHANNEL = -1  # a column of the `full` observation
_NOBODY = 2**31  # the code of a group that has no users

_PER_NEPER = 10 / math.log(10) / 60  # from ln(SNR) to dB / 60


def row_width(scenario: Scenario) -> int:
    """The numbers for each user."""
    return len(feature_names(scenario)) + scenario.cell.subchannels * (scenario.observation == "full")


def observation_space(scenario: Scenario) -> spaces.Space[Any]:
    """Flat, so that any library takes it; it reshapes to (K, row_width)."""
    return spaces.Box(-1.0, 1.0, (scenario.users * row_width(scenario),), np.float32)


def feature_codes(scenario: Scenario) -> Ints:
    """The scenario's features, as `observe` takes them."""
    names = [*FEATURES, *(GROUP + group.name for group, _ in scenario.spans)]
    return np.array([names.index(name) if name in names else _NOBODY for name in feature_names(scenario)])


def observe_report(scenario: Scenario, codes: Ints, report: Report) -> Singles:
    """The flat observation of each cell of a report, as an environment of `scenario` would give it."""
    rules, view = as_seen_in(scenario, report)
    cells, users = view.users.shape
    width = len(codes) + scenario.cell.subchannels * (scenario.observation == "full")
    out = np.empty((cells, users, width), np.float32)
    observe(*rules, codes, *view, np.empty((cells, 3, users)), out)
    return out.reshape(cells, -1)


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
    scratch: Floats,
    out: Singles,
) -> None:
    """Fill `out`, (cells, K, row_width), from the base station's view. `scratch` is (cells, 3, K)."""
    setup = setups[0]
    for b in range(len(cells)):
        wideband, bits, x = scratch[b, 0], scratch[b, 1], scratch[b, 2]
        for k in range(len(x)):
            wideband[k] = (mean_of(snr[b, k]) if snr.shape[2] > 1 else snr[b, k, 0]) * setup.equal_w
            bits[k] = wideband[k]
        efficiencies(setup, users[b], bits)
        for column in range(out.shape[2]):
            code = codes[column] if column < len(codes) else _SUBCHANNEL
            if code <= _MEAN_SNR:
                _of_channel(code, setup, snr[b], column - len(codes), mean_snr[b], wideband, bits, x)
            elif code <= _MARGINAL:
                _of_utility(code, setup, profiles, tables, users[b], bits, x)
            elif _DELAY <= code <= _RESEND:
                _of_flow(code, setup, profiles, users[b], flows[b], bits, x)
            else:
                _of_user(code, setup, profiles, cells[b], users[b], bits, x)
            for k in range(len(x)):
                out[b, k, column] = min(max(x[k], -1.0), 1.0) if users[b, k].active else 0.0


# Each function below fills x, (K,), with one feature. `bits` is what the `rate` feature scales.


@inline
def _of_channel(
    code: int,
    setup: Record,
    snr: Singles,
    n: int,
    mean_snr: Singles,
    wideband: Floats,
    bits: Floats,
    x: Floats,
) -> None:
    if code == _RATE:
        for k in range(len(x)):
            x[k] = bits[k] * (1.0 / setup.best_bits)
        return
    for k in range(len(x)):
        if code == _SNR:
            x[k] = wideband[k]
        elif code == _PEAK_SNR:
            x[k] = peak_of(snr[k]) * setup.equal_w
        else:
            x[k] = (mean_snr[k] if code == _MEAN_SNR else snr[k, min(n, snr.shape[1] - 1)]) * setup.equal_w
    _logs(x, 1e-30, _PER_NEPER)


@inline
def _of_utility(
    code: int, setup: Record, profiles: Records, tables: Floats, users: Records, bits: Floats, x: Floats
) -> None:
    band_hz = setup.symbols_hz * setup.subchannels
    if code == _THROUGHPUT:
        for k in range(len(x)):
            x[k] = users[k].throughput * (len(x) / band_hz)
        _logs(x, 1e-4, 0.1)
    elif code == _NEED:
        for k in range(len(x)):
            curve = profiles[k].curve
            shaped = not curve.concave and curve.kind != curves.TABLE and profiles[k].of != state.OF_ON_TIME
            x[k] = curve.scale * profiles[k].unit_bps / (bits[k] * band_hz) if shaped else 0.0
    else:
        steepest = -math.inf
        for k in range(len(x)):
            x[k] = -math.inf
            if users[k].active:
                x[k] = curves.log_slope(profiles[k].curve, tables, users[k].level)
                steepest = max(steepest, x[k])
        for k in range(len(x)):
            x[k] = 1.0 if x[k] == steepest else 1.0 + (x[k] - steepest) / setup.weight_range


@inline
def _of_flow(
    code: int, setup: Record, profiles: Records, users: Records, flows: Records, bits: Floats, x: Floats
) -> None:
    frame_symbols = setup.symbols_hz * setup.subchannels * setup.frame_s
    for k in range(len(x)):
        x[k] = 0.0
    for k in range(len(flows)):
        flow, deadline = flows[k], profiles[k].deadline
        timed = deadline > 0 and flow.bursts > 0
        if code == _DELAY and flow.waited > 0:
            x[k] = flow.waited / deadline if timed else math.log(1.0 + flow.waited) / 8.0
        elif code == _URGENCY and timed:
            x[k] = 1.0 / (deadline - flow.waited)
        elif code == _PACE and timed:
            x[k] = math.sqrt(flow.head_bits / (bits[k] * frame_symbols * (deadline - flow.waited)))
        elif code == _LOSS and flow.bad > 0.0:
            x[k] = math.sqrt(flow.bad / (flow.good + flow.bad + profiles[k].packet_bits))
        elif code == _RESEND and flow.resend_bits > 0.0:
            x[k] = 1.0 if profiles[k].full else flow.resend_bits / users[k].queue


@inline
def _of_user(
    code: int, setup: Record, profiles: Records, cell: Record, users: Records, bits: Floats, x: Floats
) -> None:
    symbols, count = setup.symbols_hz * setup.frame_s, len(x)
    if code >= _FIRST_GROUP:
        for k in range(count):
            x[k] = profiles[k].group == code - _FIRST_GROUP
    elif code == _BACKLOGGED:
        for k in range(count):
            x[k] = users[k].queue > 0.0
    elif code == _QUEUE:
        for k in range(count):
            x[k] = users[k].queue * (1.0 / symbols)
        _logs(x, 1.0, 0.1)
    elif code == _DRAIN:
        for k in range(count):
            x[k] = math.sqrt(users[k].queue / (bits[k] * symbols * setup.subchannels + 1e-300))
    elif code == _OFFSET:
        for k in range(count):
            x[k] = users[k].offset
        _logs(x, 1e-30, 3 * _PER_NEPER)
    elif code == _AGE:
        for k in range(count):
            x[k] = users[k].age
        _logs(x, 1.0, 0.1)
    elif code == _LEAD:
        poorest = math.inf
        for k in range(count):
            poorest = min(poorest, users[k].total_utility)
        for k in range(count):
            x[k] = 1.0 - 10.0 / (users[k].total_utility - poorest + 10.0)
    elif code == _CREDIT:
        for k in range(count):
            credit = users[k].credit * count if setup.budget == state.AVERAGE_PER_USER else cell.credit
            x[k] = credit / (credit + 10.0 * setup.power_w)
    else:
        phase = cell.frame % setup.report_period / setup.report_period
        for k in range(count):
            x[k] = phase if code == _REPORT_AGE else cell.frame / setup.frames if code == _TIME else 1.0


@inline
def _logs(x: Floats, offset: float, factor: float) -> None:
    """x = factor * ln(x + offset), for an offset above 0."""
    log1p_all(x, 1.0 / offset, 1.0)
    base = math.log(offset)
    for k in range(len(x)):
        x[k] = factor * (x[k] + base)
