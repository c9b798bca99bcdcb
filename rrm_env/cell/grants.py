"""Turns a scheduler's intent into one cell's shares, (K, N): by priority, or by parts of the frame."""

import math

import numpy as np

from rrm_env.arrays import Floats, Ints, Record, Records, Singles
from rrm_env.cell import state
from rrm_env.cell.allocation import equal_power, fit_power
from rrm_env.cell.link import fill_rates
from rrm_env.cell.waterfill import max_weighted_rate
from rrm_env.jit import kernel, leaf

_FAINTEST = -600.0  # nats below the top weight; lower weights are raised to it, so that none becomes 0


@leaf
def relative_weights(users: Records, log_weights: Floats, weights: Floats) -> None:
    """exp(log_weights) scaled so that the largest is 1; 0 for a user with nothing to send."""
    top = -math.inf
    for k in range(len(users)):
        if users[k].queue > 0.0:
            top = max(top, log_weights[k])
    for k in range(len(users)):
        below = 0.0 if log_weights[k] == top else max(log_weights[k] - top, _FAINTEST)
        weights[k] = math.exp(below) if users[k].queue > 0.0 else 0.0


@kernel
def grant_by_weight(
    setup: Record, users: Records, snr: Singles, weights: Floats, by_rate: bool, share: Floats
) -> None:
    """At equal power, serve the largest weight x rate first, and hand on what a user cannot fill.

    Without `by_rate` the weight alone ranks the users. Either way a user takes its best free subchannel.
    This maximises the weighted rate where no queue runs dry, and on a flat, fluid channel.
    """
    count, subchannels = share.shape
    clear(share)
    rates, free = np.empty((count, subchannels)), np.ones(subchannels)
    left, offer, choice = np.empty(count), np.zeros(count), np.zeros(count, np.int64)
    for k in range(count):
        left[k] = users[k].queue / setup.frame_s
        if weights[k] > 0.0:
            fill_rates(setup, snr[k], users[k].offset, rates[k])
            choice[k] = _best_free(rates[k], free)
            offer[k] = _offer(weights[k], rates[k, choice[k]], by_rate)
    remaining = subchannels
    while remaining > 0:
        k = _largest(offer)
        n = choice[k]
        if offer[k] <= 0.0:
            return
        if free[n] <= 0.0:  # its choice has been taken, so its offer may have to fall
            choice[k] = _best_free(rates[k], free)
            offer[k] = _offer(weights[k], rates[k, choice[k]], by_rate)
            continue
        part = left[k] / rates[k, n]
        if setup.units > 0 and part < 1.0:
            part = max(math.ceil(part * setup.units - 1e-9), 1) / setup.units
        part = min(part, free[n])
        share[k, n] += part
        left[k] -= part * rates[k, n]
        free[n] = free[n] - part if free[n] - part > 1e-12 else 0.0
        remaining -= free[n] == 0.0
        if left[k] * setup.frame_s <= 1e-7:
            offer[k] = 0.0


@kernel
def grant_with_power(
    setup: Record, cell: Record, users: Records, snr: Singles, weights: Floats, share: Floats, power: Floats
) -> None:
    """The largest weighted rate that the cell's power rule allows.

    Power is water-filled with the choice of users, unless a queue could run dry: then it stays equal.
    """
    for k in range(len(users)):
        if 0.0 < users[k].queue < math.inf:
            grant_by_weight(setup, users, snr, weights, True, share)
            equal_power(setup, cell, users, share, power)
            return
    owner, watts = max_weighted_rate(usable_snr(setup, users, snr), weights, setup.power_w)
    grant_owners(setup, cell, users, owner, watts, share, power)


@kernel
def usable_snr(setup: Record, users: Records, snr: Singles) -> Singles:
    """(K, N) SNR per watt after the gap and link adaptation; 0 for a user with nothing to send."""
    usable = np.empty((len(users), setup.subchannels), np.float32)
    for k in range(len(users)):
        factor = np.float32(users[k].offset / setup.gap if users[k].queue > 0.0 else 0.0)
        if snr.shape[1] == 1:
            for n in range(setup.subchannels):
                usable[k, n] = snr[k, 0] * factor
        else:
            for n in range(setup.subchannels):
                usable[k, n] = snr[k, n] * factor
    return usable


@leaf
def grant_owners(
    setup: Record, cell: Record, users: Records, owner: Ints, watts: Floats, share: Floats, power: Floats
) -> None:
    """Give each subchannel whole to its owner, at its watts."""
    clear(share)
    clear(power)
    for n in range(len(owner)):
        share[owner[n], n], power[owner[n], n] = 1.0, watts[n]
    if setup.budget == state.AVERAGE_PER_USER:
        fit_power(setup, cell, users, share, power)


@leaf
def grant_parts(setup: Record, parts: Floats, share: Floats) -> None:
    """Give each user its part of the frame; the parts sum to at most 1, and are overwritten.

    A fluid cell gives that part of every subchannel. Otherwise the parts are rounded to whole units by
    largest remainder, and laid one after another across the subchannels.
    """
    if setup.units == 0:
        for k in range(len(parts)):
            for n in range(share.shape[1]):
                share[k, n] = parts[k]
        return
    clear(share)
    round_to_units(parts, setup.units * share.shape[1])
    n, room = 0, setup.units
    for k in range(len(parts)):
        units = int(parts[k])
        while units > 0:
            taken = min(units, room)
            share[k, n] = taken / setup.units
            units, room = units - taken, room - taken
            if room == 0:
                n, room = n + 1, setup.units


@leaf
def round_to_units(parts: Floats, units: int) -> None:
    """Replace parts that sum to at most 1 by whole numbers of 1 / units, by largest remainder."""
    wanted, given = 0.0, 0.0
    for k in range(len(parts)):
        parts[k] *= units
        wanted, given = wanted + parts[k], given + np.floor(parts[k])
    spare = min(np.floor(wanted + 0.5), units) - given
    cut, above = 1.0, 0  # every remainder above `cut` is rounded up: `above` of them, never more than `spare`
    low = 0.0
    for _ in range(40 if spare > 0 else 0):
        middle, count = (low + cut) / 2, 0
        for k in range(len(parts)):
            count += parts[k] - np.floor(parts[k]) > middle
        if count > spare:
            low = middle
        else:
            cut, above = middle, count
            if count == spare:
                break
    for k in range(len(parts)):
        whole = np.floor(parts[k])
        tied = above < spare and low < parts[k] - whole <= cut
        above += tied
        parts[k] = whole + (tied or parts[k] - whole > cut)


@leaf
def clear(matrix: Floats) -> None:
    """Set every element to 0."""
    for k in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            matrix[k, n] = 0.0


@leaf
def _offer(weight: float, rate: float, by_rate: bool) -> float:
    return weight * rate if by_rate or rate == 0.0 else weight


@leaf
def _best_free(rates: Floats, free: Floats) -> int:
    choice, best = 0, -1.0
    for n in range(len(rates)):
        rate = rates[n] if free[n] > 0.0 else -1.0
        if rate > best:
            choice, best = n, rate
    return choice


@leaf
def _largest(values: Floats) -> int:
    choice, best = 0, values[0]
    for k in range(1, len(values)):
        if values[k] > best:
            choice, best = k, values[k]
    return choice
