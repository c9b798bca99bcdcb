"""Interference pricing: each site's best powers when it must pay for what its neighbours lose.

A *value* is a weighted rate, as in `features.py`. For each subchannel, a site tells each adjacent site the
value that it would reach at each of that site's power levels. All of it comes from its own users' reports.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.cell.phy.link import efficiencies_of_one_user, spectral_efficiency
from rrm_env.cell.state import Config, Interference, SchedulerState
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, Singles
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.network import ADJACENT
from rrm_env.tasks.power.features import fill_weights

# The powers that a site compares, in units of equal power. It also considers keeping its last power.
LEVELS = np.array([0, 1 / 128, 1 / 32, 1 / 12, 0.2, 0.5, 1, 1.6, 2.6, 4])
_SILENT, _EQUAL, _LAST = 0, 6, len(LEVELS)
_LEAST_POWER = 0.003  # a muted neighbour quotes its prices for this power, so that it can come back
_BISECTIONS = 14


class Responses(NamedTuple):
    """Each site's answer to its neighbours' prices, (cells, N) each."""

    watts: Floats  # the powers with the most value less price, within the budget
    gain: Floats  # what they gain over the last powers, after the price of the budget
    price: Floats  # the value that the adjacent sites lose together, from silence to equal power
    value: Floats  # the site's own value at equal power


def empty_responses(cells: int, subchannels: int) -> Responses:
    """The arrays for `best_responses` to fill."""
    return Responses(*np.empty((len(Responses._fields), cells, subchannels)))


@kernel
def best_responses(
    config: Config,
    factor: float,
    state: SchedulerState,
    others: Ints,
    back: Ints,
    reported: Interference,
    out: Responses,
) -> None:
    """Fill `out`. The prices count `factor` times."""
    setup, weights = config.setup[0], np.empty(state.users.shape)
    fill_weights(config, state, weights)
    shape = _LAST + 1, setup.subchannels
    watts, net, theirs = np.empty(shape), np.empty(shape), np.empty(shape)
    own_w, change_w, sinrs = np.empty(shape), np.empty(shape), np.empty((2, watts.size))
    for b in range(len(weights)):
        for level in range(_LAST + 1):
            for n in range(setup.subchannels):
                watts[level, n] = LEVELS[level] * setup.equal_w if level < _LAST else reported.sent_w[b, n]
                change_w[level, n] = 0.0
        site = _Site(state.users[b], weights[b], state.snr[b], reported.received[b])
        _fill_values(setup, site, watts, reported.gains[b, 0], change_w, sinrs, net)
        for n in range(setup.subchannels):
            out.value[b, n], out.price[b, n] = net[_EQUAL, n], 0.0
        for d in range(ADJACENT):
            if back[b, d] < 0:  # that neighbour does not measure this site
                continue
            j = b + others[b, d]
            for level in range(_LAST + 1):
                for n in range(setup.subchannels):
                    own_w[level, n] = max(reported.sent_w[j, n], _LEAST_POWER * setup.equal_w)
                    change_w[level, n] = watts[level, n] - watts[_LAST, n]
            neighbour = _Site(state.users[j], weights[j], state.snr[j], reported.received[j])
            _fill_values(setup, neighbour, own_w, reported.gains[j, back[b, d]], change_w, sinrs, theirs)
            for level in range(_LAST + 1):
                for n in range(setup.subchannels):
                    net[level, n] -= factor * (theirs[_SILENT, n] - theirs[level, n])
            for n in range(setup.subchannels):
                out.price[b, n] += theirs[_SILENT, n] - theirs[_EQUAL, n]
        distant = factor * _distant_price(setup, site, others, reported, b)
        _choose(watts, net, distant, setup.power_w, out.watts[b], out.gain[b])


class _Site(NamedTuple):
    """What one site knows of its own users."""

    users: Records  # (K,)
    weights: Floats  # (K,) the marginal utilities; 0 for a user with no data
    snr: Singles  # (K, N) the reported SINR per watt
    received: Singles  # (K, N) the reported interference


@leaf
def _fill_values(
    setup: Record, site: _Site, own_w: Floats, gains: Singles, change_w: Floats, scratch: Floats, out: Floats
) -> None:
    """A site's best value if it sends `own_w`, and a site with these `gains` sends `change_w` more.

    The powers and `out` are (levels, N).
    """
    levels, subchannels = out.shape
    sinrs, rates = scratch[0], scratch[1]
    for level in range(levels):
        for n in range(subchannels):
            out[level, n] = 0.0
    for k in range(len(site.users)):
        if site.weights[k] > 0.0:
            for n in range(subchannels):
                noise, gain = 1.0 + site.received[k, n], float(gains[k, n])
                signal = site.snr[k, n] * noise
                for level in range(levels):
                    disturbed = max(noise + gain * change_w[level, n], 1.0)
                    sinrs[level * subchannels + n] = signal * own_w[level, n] / disturbed
            efficiencies_of_one_user(setup, site.users[k].offset, sinrs, rates)
            for level in range(levels):
                for n in range(subchannels):
                    out[level, n] = max(out[level, n], site.weights[k] * rates[level * subchannels + n])


@leaf
def _distant_price(setup: Record, site: _Site, others: Ints, reported: Interference, b: int) -> float:
    """The price of a watt to the sites that are not adjacent, and so send no messages.

    All sites have the same statistics. So they lose to this one about as much as it loses to them, which it
    finds from the interference that the adjacent sites do not explain.
    """
    if setup.sites <= 1 + ADJACENT:
        return 0.0
    lost = 0.0
    for n in range(setup.subchannels):
        now = without = 0.0
        for k in range(len(site.users)):
            near = 1.0
            for d in range(ADJACENT):
                near += reported.gains[b, d, k, n] * reported.sent_w[b + others[b, d], n]
            sinr, offset = site.snr[k, n] * reported.sent_w[b, n], site.users[k].offset
            value = site.weights[k] * spectral_efficiency(setup, sinr, offset)
            if value > now:
                sinr *= max((1.0 + site.received[k, n]) / near, 1.0)
                now, without = value, site.weights[k] * spectral_efficiency(setup, sinr, offset)
        lost += without - now
    return float(lost / setup.power_w)


@leaf
def _choose(watts: Floats, net: Floats, least: float, budget_w: float, chosen: Floats, gain: Floats) -> None:
    """Choose each subchannel's level, at the lowest price of a watt from `least` up that keeps the budget."""
    if _spent(watts, net, least, chosen, gain) <= budget_w * (1.0 + 1e-9):
        return
    low = high = least
    for n in range(net.shape[1]):
        most = -math.inf
        for level in range(len(net)):
            most = max(most, net[level, n])
        # At this price, no subchannel is worth more than equal power.
        high = max(high, least + (most - net[_SILENT, n]) / watts[_EQUAL, n])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _spent(watts, net, middle, chosen, gain) > budget_w * (1.0 + 1e-9):
            low = middle
        else:
            high = middle
    _spent(watts, net, high, chosen, gain)


@leaf
def _spent(watts: Floats, net: Floats, price: float, chosen: Floats, gain: Floats) -> float:
    """Fill in the best levels at this price of a watt, and return their sum. Ties go to the first level."""
    total = 0.0
    for n in range(net.shape[1]):
        best, most = _SILENT, net[_SILENT, n]
        for level in range(1, len(net)):
            profit = net[level, n] - price * watts[level, n]
            if profit > most:
                best, most = level, profit
        chosen[n], gain[n] = watts[best, n], most - (net[_LAST, n] - price * watts[_LAST, n])
        total += chosen[n]
    return total
