"""Weighted water-filling, and the search for the users and powers of the largest weighted rate.

Throughout, user k earns weights[k] * ln(1 + snr[k, n] * p) from p watts on subchannel n. `snr` is (K, N),
in single or double precision; it and the weights are finite and not negative. Nothing here checks that.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Ints, Singles
from rrm_env.numerics.best_user import best_at_level, best_at_power, exact_at_level
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.vectors import peak_of

_ROUNDS = 100  # only a guard against rounding: the searches below settle in a handful


class Sharing(NamedTuple):
    """The largest weighted rate if subchannels may be shared in time: two allocations that take turns."""

    level: float  # one over the price of power
    part: float  # the second allocation's fraction of the time; 0 where the first is optimal by itself
    owners: Ints  # (2, N)
    powers: Floats  # (2, N); the first spends at most the budget, the second more


@kernel
def water_fill(snr: Array, weights: Floats, owner: Ints, budget: float, power: Floats) -> float:
    """Fill `power` (N,) with max(weight * level - 1 / snr, 0), summing to `budget`; return the level.

    Solves for the level, drops the subchannels whose power came out negative, and repeats (paper D, IV-B).
    The unknown is the received SNR of the best subchannel, so that a tiny budget keeps its digits.
    If no owner can earn anything, the powers and the level are zero. O(N) a round.
    """
    gain, top, first = np.empty(len(owner)), 0.0, 0  # each subchannel's weight * snr, and the largest
    for n in range(len(owner)):
        gain[n], power[n] = weights[owner[n]] * snr[owner[n], n], 0.0
        if gain[n] > top:
            top, first = gain[n], n
    if top == 0.0:
        return 0.0
    for n in range(len(owner)):
        gain[n] /= top
    received, powered = budget * snr[owner[first], first], len(owner) + 1
    while True:
        floors, total, count = 0.0, 0.0, 0
        for n in range(len(owner)):
            if gain[n] * received >= 1.0 - gain[n]:
                floors += (1.0 - gain[n]) / snr[owner[n], n]
                total += weights[owner[n]]
                count += 1
        if count >= powered:
            break
        received, powered = (budget + floors) * (top / total), count
    spent = 0.0
    for n in range(len(owner)):
        excess = gain[n] * received - (1.0 - gain[n])
        power[n] = excess / snr[owner[n], n] if excess > 0.0 else 0.0
        spent += power[n]
    if spent > 0.0:
        for n in range(len(owner)):
            power[n] *= budget / spent
    else:
        power[first] = budget
    return float((1.0 + received) / top)


@leaf
def weighted_rate(snr: Array, weights: Floats, owner: Ints, power: Floats) -> float:
    """Return the weighted sum rate of an allocation, in nats."""
    earned = 0.0
    for n in range(len(owner)):
        if power[n] > 0.0:
            earned += weights[owner[n]] * nats(snr[owner[n], n] * power[n])
    return earned


@leaf
def add_rates(snr: Array, owner: Ints, power: Floats, factor: float, rates: Floats) -> None:
    """Add `factor` times each user's rate in nats to `rates` (K,)."""
    for n in range(len(owner)):
        if power[n] > 0.0:
            rates[owner[n]] += factor * nats(snr[owner[n], n] * power[n])


@leaf
def nats(received: float) -> float:
    """ln(1 + received), by the faster plain logarithm wherever that keeps 13 digits."""
    return math.log(1.0 + received) if received > 1e-3 else math.log1p(received)


@leaf
def fill_to_level(snr: Array, weights: Floats, owner: Ints, level: float, power: Floats) -> float:
    """Fill `power` (N,) with max(weight * level - 1 / snr, 0) (paper C, equation 15); return its sum."""
    spent = 0.0
    for n in range(len(owner)):
        excess = weights[owner[n]] * level * snr[owner[n], n] - 1.0
        power[n] = excess / snr[owner[n], n] if excess > 0.0 else 0.0
        spent += power[n]
    return spent


@kernel
def share_in_time(snr: Array, weights: Floats, budget: float, start: Ints) -> Sharing:
    """Find the price of power at which the best users of the subchannels spend `budget`.

    Water-filling the owners `start` gives a first level; the best users at that level give the next.
    Owners that repeat have no duality gap and are the optimum. Once levels on both sides are known, only
    subchannels whose owners differ between them are in dispute. If spending jumps across the budget,
    the level sought is the slope of the chord between the two sides. Weights lie in [0, 1].
    O(K N) for each of the first few rounds, then O(N).
    """
    subchannels = len(start)
    owners, powers = np.empty((2, subchannels), np.int64), np.empty((2, subchannels))
    owner, power = np.empty(subchannels, np.int64), np.empty(subchannels)
    _copy(start, powers[0], owner, power)
    level = water_fill(snr, weights, owner, budget, power) or 1.0
    low, low_spent, high, high_spent = 0.0, 0.0, math.inf, 0.0
    disputed, filled = subchannels + 1, True  # `filled`: at `level`, `owner` spends the budget
    for _ in range(_ROUNDS):
        if 16 * disputed > subchannels:
            changed = best_at_level(snr, weights, level, owner)
        else:
            changed = _settle_disputes(snr, weights, level, owners, owner)
        if filled and not changed:
            break
        spent, tried = fill_to_level(snr, weights, owner, level, power), level
        if spent > budget:
            high, high_spent = level, spent
            _copy(owner, power, owners[1], powers[1])
        else:
            low, low_spent = level, spent
            _copy(owner, power, owners[0], powers[0])
        bracketed, part = low > 0.0 and high < math.inf, 0.0
        if bracketed:
            part, before, disputed = (budget - low_spent) / (high_spent - low_spent), disputed, 0
            for n in range(subchannels):
                disputed += owners[0, n] != owners[1, n]
            if 2 < disputed < before:  # across many small jumps, spending is nearly linear
                level, filled = low + part * (high - low), False
                continue
        level = water_fill(snr, weights, owner, budget, power)
        filled = low < level < high
        if not filled:
            if not bracketed or disputed == 0:  # The level has converged, to within rounding.
                break
            gain = weighted_rate(snr, weights, owners[1], powers[1])
            level = (high_spent - low_spent) / (gain - weighted_rate(snr, weights, owners[0], powers[0]))
            if not low < level < high:
                return Sharing(tried, part, owners, powers)
            if abs(level - tried) < 1e-8 * tried:
                return Sharing(level, part, owners, powers)
    level = water_fill(snr, weights, owner, budget, power)
    for side in range(2):
        _copy(owner, power, owners[side], powers[side])
    return Sharing(level, 0.0, owners, powers)


@kernel
def max_weighted_rate(snr: Array, weights: Floats, budget: float) -> tuple[Ints, Floats]:
    """Each subchannel's user and power, (N,) each, for the largest weighted rate within `budget`.

    It is the optimum wherever time-sharing would not help. Elsewhere the shared optimum is rounded to
    whole subchannels, which loses less than one subchannel earns. About O(K N).
    """
    relative, _ = scaled_to_one(weights)
    owner, power = at_equal_power(snr, relative, budget)
    maximise_from(snr, relative, budget, owner, power)
    return owner, power


@kernel
def maximise_from(snr: Array, weights: Floats, budget: float, owner: Ints, power: Floats) -> None:
    """Maximise the weighted rate in place, for weights in [0, 1], with `owner` as the first guess."""
    _, part, owners, powers = share_in_time(snr, weights, budget, owner)
    _copy(owners[0], powers[0], owner, power)
    if part == 0.0:
        return
    # Move subchannels to the second allocation while the budget lasts; `last` is the one that breaks it.
    spare, last = budget, 0
    for n in range(len(owner)):
        spare -= power[n]
    for n in range(len(owner)):
        if owners[0, n] != owners[1, n] and spare >= 0.0:
            spare, last = spare - (powers[1, n] - powers[0, n]), n
            owners[0, n] = owners[1, n]
    _copy(owners[0], powers[0], owners[1], powers[1])
    owners[0, last] = owner[last]
    best = -1.0
    for side in range(2):
        water_fill(snr, weights, owners[side], budget, powers[side])
        if best_at_power(snr, weights, powers[side], owners[side]):  # a third user may suit these powers
            water_fill(snr, weights, owners[side], budget, powers[side])
        earned = weighted_rate(snr, weights, owners[side], powers[side])
        if earned > best:
            best = earned
            _copy(owners[side], powers[side], owner, power)


@kernel
def at_equal_power(snr: Array, weights: Floats, budget: float) -> tuple[Ints, Floats]:
    """The best users, for weights in [0, 1], and the powers, (N,) each, with `budget` spread evenly."""
    subchannels = snr.shape[1]
    owner, power = np.empty(subchannels, np.int64), np.empty(subchannels)
    for n in range(subchannels):
        owner[n], power[n] = 0, budget / subchannels
    best_at_power(snr, weights, power, owner)
    return owner, power


@kernel
def scaled_to_one(weights: Floats) -> tuple[Floats, float]:
    """Return the weights divided by the largest, and the largest. Ratios below 1e-250 become zero."""
    top, relative = 0.0, np.empty(len(weights))
    for k in range(len(weights)):
        top = max(top, weights[k])
    for k in range(len(weights)):
        relative[k] = weights[k] / top if weights[k] > 1e-250 * top else 0.0
    return relative, top


@leaf
def _settle_disputes(snr: Array, weights: Floats, level: float, owners: Ints, owner: Ints) -> bool:
    """Update `owner` at a level between two with known `owners`. A user who wins at both wins between."""
    changed = False
    for n in range(len(owner)):
        if owners[0, n] != owners[1, n]:
            winner = exact_at_level(snr, weights, n, level)
            changed |= owner[n] != winner
            owner[n] = winner
    return changed


@leaf
def _copy(owner: Ints, power: Floats, to_owner: Ints, to_power: Floats) -> None:
    for n in range(len(owner)):
        to_owner[n], to_power[n] = owner[n], power[n]


@leaf
def log_level_for_rate(snr: Singles, nats: float) -> float:
    """ln(level x the best SNR), for the water level at which one user with `snr` (N,) earns `nats` in all.

    Each pass solves for the subchannels that are under water, which can only lower the level.
    """
    peak, log_level, used = peak_of(snr), nats, 0
    if not peak > 0.0:
        return log_level
    for _ in range(len(snr)):
        least, total, count = peak * math.exp(-log_level), nats, 0
        for n in range(len(snr)):
            if snr[n] >= least and snr[n] > 0.0:
                total, count = total - math.log(snr[n] / peak), count + 1
        if count == used:
            break
        log_level, used = total / count, count
    return log_level
