"""Turns a scheduler's priorities, or its parts of the frame, into one cell's shares, (K, N).

`is_free` (N,) marks the subchannels that may be granted at all.
"""

import math

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.mac.feasibility import assign_subchannels
from rrm_env.cell.phy.link import subchannel_bps
from rrm_env.cell.phy.power import equal_power, fit_power
from rrm_env.cell.phy.transport_block import block_bits
from rrm_env.numerics.arrays import Bools, Floats, Ints, Record, Records, Singles
from rrm_env.numerics.jit import inline, kernel, leaf
from rrm_env.numerics.vectors import clear, largest, largest_where, total_of
from rrm_env.numerics.waterfill import max_weighted_rate

_LOWEST_LOG_WEIGHT = -600.0  # relative to the largest. Lower ones are raised to it, so that no weight is 0.


@inline
def log_throughput(user: Record, equal_bps: float) -> float:
    """ln(average throughput / `equal_bps`), kept finite. Its negative is the log weight of PF."""
    return math.log(user.throughput * user.active / equal_bps + 1e-6)


@leaf
def relative_weights(users: Records, log_weights: Floats, weights: Floats) -> None:
    """exp(log_weights) scaled so that the largest is 1; 0 for a user with nothing to send."""
    top = -math.inf
    for k in range(len(users)):
        if users[k].queue > 0.0:
            top = max(top, log_weights[k])
    for k in range(len(users)):
        below = 0.0 if log_weights[k] == top else max(log_weights[k] - top, _LOWEST_LOG_WEIGHT)
        weights[k] = math.exp(below) if users[k].queue > 0.0 else 0.0


@kernel
def grant_by_weight(
    setup: Record, users: Records, snr: Singles, is_free: Bools, weights: Floats, by_rate: bool, share: Floats
) -> None:
    """At equal power, serve the largest weight x rate first, and reallocate what a user's queue cannot fill.

    Without `by_rate` the weight alone ranks the users. Either way a user takes its best free subchannel.
    This maximises the weighted rate if no queue empties, and also on a flat, fluid channel.
    """
    clear(share)
    grant_what_is_free(setup, users, snr, weights, by_rate, 0.0, free_units(setup.units, is_free), share)


@kernel
def free_units(units: int, is_free: Bools) -> Floats:
    """(N,) the units of each subchannel that can be granted. A fluid subchannel has one."""
    free = np.empty(len(is_free))
    for n in range(len(free)):
        free[n] = max(units, 1) * is_free[n]
    return free


@kernel
def grant_what_is_free(
    setup: Record,
    users: Records,
    snr: Singles,
    weights: Floats,
    by_rate: bool,
    least_metric: float,
    free: Floats,
    share: Floats,
) -> None:
    """`grant_by_weight` on top of earlier grants, while the metric is above `least_metric`.

    `free` (N,) holds each subchannel's unused units, and falls with each grant. Whole units keep it exact.
    """
    subchannels, units = share.shape[1], max(setup.units, 1)
    is_free, first = np.empty(subchannels, np.float32), subchannels
    for n in range(subchannels - 1, -1, -1):
        is_free[n] = free[n] > 1e-12
        first = n if is_free[n] else first
    if first == subchannels:
        return
    # For each user with data: its index, best free subchannel, metric and rate there, and the rate it needs
    candidates, choice = np.empty((2, len(users)), np.int64)
    metric, rate, needed, earlier = np.empty((4, len(users)))
    waiting = 0
    for k in range(len(users)):
        if weights[k] > 0.0:
            candidates[waiting], needed[waiting] = k, users[k].queue / setup.frame_s
            choice[waiting], rate[waiting] = _best_free(setup, users[k], snr[k], is_free, first)
            metric[waiting] = _metric(weights[k], rate[waiting], by_rate)
            earlier[waiting] = 0.0 if setup.plain_blocks else _block_bps(setup, users[k], snr[k], share[k])
            waiting += 1
    while waiting > 0:
        i = largest(metric[:waiting])
        k, n = candidates[i], choice[i]
        if metric[i] <= least_metric:
            return
        if is_free[n]:
            wanted = needed[i] / rate[i] * units
            taken = min(max(np.ceil(wanted - 1e-9), 1.0) if setup.units else wanted, free[n])
            share[k, n] += taken / units
            needed[i] -= taken / units * rate[i]
            free[n] -= taken
            is_free[n] = free[n] > 1e-12
            while not is_free[first]:
                first += 1
                if first == subchannels:
                    return
            if taken >= wanted - 1e-9:
                if not setup.plain_blocks:  # whose true size may still fall short of the queue
                    needed[i] = (
                        users[k].queue / setup.frame_s
                        + earlier[i]
                        - _block_bps(setup, users[k], snr[k], share[k])
                    )
                if setup.plain_blocks or needed[i] * setup.frame_s < 1e-6:
                    metric[i] = 0.0
                    continue
        choice[i], rate[i] = _best_free(setup, users[k], snr[k], is_free, first)
        metric[i] = _metric(weights[k], rate[i], by_rate)


@kernel
def take_turns(rate: Floats, needed: Floats, units: int, frame: int, free: Floats, share: Floats) -> None:
    """Round robin: grant what is `free`, (N,) in units, to the users in turn, on top of earlier grants.

    `rate` is (K, N) and `needed` (K,), in bit/s. The count of turns goes on from frame to frame.
    """
    users, subchannels = rate.shape
    turn = frame * max(round(free.sum()) if units else 1, 1)
    backlogged = np.empty(users, np.int64)
    for n in range(subchannels):
        left = free[n] / max(units, 1)
        while left > 1e-12:
            count = 0
            for k in range(users):
                if needed[k] > 1e-9 * rate[k, n] and rate[k, n] > 0.0:
                    backlogged[count] = k
                    count += 1
            if count == 0:
                break
            each = 1.0 / units if units else left / count
            turns = min(count, round(left * units)) if units else count
            for _ in range(turns):
                k = backlogged[turn % count]
                part = each if units else min(each, needed[k] / rate[k, n])
                share[k, n] += part
                needed[k] -= part * rate[k, n]
                left, turn = left - part, turn + 1
        free[n] = round(left * units) if units else max(left, 0.0)


@kernel
def grant_with_power(
    setup: Record,
    cell: Record,
    users: Records,
    snr: Singles,
    is_free: Bools,
    weights: Floats,
    share: Floats,
    power: Floats,
) -> None:
    """Fill `share` and `power` with the largest weighted rate that the cell's power rule allows.

    Users and water-filled powers are chosen together. If any user has a finite backlog, power stays equal.
    """
    for k in range(len(users)):
        if 0.0 < users[k].queue < math.inf:
            grant_by_weight(setup, users, snr, is_free, weights, True, share)
            equal_power(setup, cell, users, share, power)
            return
    owner, watts = max_weighted_rate(usable_snr(setup, users, snr, is_free), weights, setup.power_w)
    grant_owners(setup, cell, users, owner, watts, share, power)


@kernel
def grant_at_powers(
    setup: Record,
    cell: Record,
    users: Records,
    snr: Singles,
    is_free: Bools,
    weights: Floats,
    watts: Floats,
    share: Floats,
    power: Floats,
) -> None:
    """`grant_by_weight` with these `watts` on the subchannels, for `snr` (K, N). Those at 0 W stay idle."""
    at_equal_power = np.empty_like(snr)  # the SNR per watt that would give the same rates at equal power
    for k in range(len(users)):
        for n in range(len(watts)):
            at_equal_power[k, n], power[k, n] = snr[k, n] * (watts[n] / setup.equal_w), watts[n]
    grant_by_weight(setup, users, at_equal_power, is_free, weights, True, share)
    fit_power(setup, cell, users, share, power)


@kernel
def usable_snr(setup: Record, users: Records, snr: Singles, is_free: Bools) -> Singles:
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
    for n in range(setup.subchannels):
        if not is_free[n]:
            for k in range(len(users)):
                usable[k, n] = 0.0
    return usable


@leaf
def grant_owners(
    setup: Record, cell: Record, users: Records, owner: Ints, watts: Floats, share: Floats, power: Floats
) -> None:
    """Give each subchannel whole to its owner, at its watts or what its own credit allows."""
    assign_subchannels(owner, watts, share, power)
    if setup.power_rule == state.AVERAGE_PER_USER:
        fit_power(setup, cell, users, share, power)


@inline
def grant_parts(setup: Record, is_free: Bools, parts: Floats, counts: Floats, share: Floats) -> None:
    """Give each user its part of the free band. `parts` (K,) sum to at most 1, and `counts` (K,) is scratch.

    A fluid cell gives that part of every subchannel. Otherwise the parts are rounded to whole units by
    largest remainder, and laid one after another across the subchannels.
    """
    if setup.units == 0 and share.shape[1] == 1:  # faster than an inner loop over a single subchannel
        for k in range(len(parts)):
            share[k, 0] = parts[k] * is_free[0]
        return
    if setup.units == 0:
        for k in range(len(parts)):
            for n in range(share.shape[1]):
                share[k, n] = parts[k] * is_free[n]
        return
    clear(share)
    subchannels = 0
    for n in range(len(is_free)):
        subchannels += is_free[n]
    round_to_units(parts, setup.units * subchannels, counts)
    n, room = 0, setup.units
    for k in range(len(parts)):
        units = int(counts[k])
        while units > 0:
            while not is_free[n]:
                n += 1
            taken = min(units, room)
            share[k, n] = taken / setup.units
            units, room = units - taken, room - taken
            if room == 0:
                n, room = n + 1, setup.units


@leaf
def round_to_units(parts: Floats, units: int, counts: Floats) -> None:
    """Fill `counts` with the whole numbers of 1 / units that are nearest to `parts`, by largest remainder."""
    wanted, given = 0.0, 0.0
    for k in range(len(parts)):
        counts[k] = parts[k] * units
        wanted, given = wanted + counts[k], given + np.floor(counts[k])
    spare = min(np.floor(wanted + 0.5), units) - given
    # Bisect for `cut`. The `above` remainders that exceed it are rounded up, and are never more than `spare`.
    low, cut, above = 0.0, 1.0, 0
    if spare > 0:
        for _ in range(40):
            middle, larger = (low + cut) / 2, 0
            for k in range(len(counts)):
                larger += counts[k] - np.floor(counts[k]) > middle
            if larger > spare:
                low = middle
            else:
                cut, above = middle, larger
                if larger == spare:
                    break
    for k in range(len(counts)):
        whole = np.floor(counts[k])
        tied = above < spare and low < counts[k] - whole <= cut
        above += tied
        counts[k] = whole + (tied or counts[k] - whole > cut)


@leaf
def _block_bps(setup: Record, user: Record, snr: Singles, share: Floats) -> float:
    """What a user's grants so far carry at equal power, for which `block_bits` takes an empty array."""
    return float(block_bits(setup, snr, user.offset, share, share[:0], total_of(share)) / setup.frame_s)


@inline
def _metric(weight: float, rate: float, by_rate: bool) -> float:
    return weight * rate if by_rate or rate == 0.0 else weight


@inline
def _best_free(setup: Record, user: Record, snr: Singles, free: Singles, first: int) -> tuple[int, float]:
    """A user's best free subchannel and its rate there. `first` is the lowest free subchannel."""
    n = largest_where(snr, free) if len(snr) > 1 else first
    return n, subchannel_bps(setup, user, snr, n)
