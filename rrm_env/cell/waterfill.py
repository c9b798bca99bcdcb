"""Weighted water-filling, and the search for the users and powers of the largest weighted rate.

Throughout, user k earns weights[k] * ln(1 + snr[k, n] * p) from p watts on subchannel n.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.arrays import Array, Floats, Ints
from rrm_env.jit import kernel, leaf

_ROUNDS = 12  # of `max_weighted_rate`, which usually settles in three


class Contenders(NamedTuple):
    """For each subchannel, the users who could win it at some power, by falling weight and rising SNR."""

    count: Ints  # (N,), at least 1
    users: Array  # (K, N) of int32; column n holds count[n] users


@kernel
def contenders(snr: Array, weights: Floats) -> Contenders:
    """Drop every user whom another matches in both weight and SNR: about ln K of K remain."""
    users, subchannels = snr.shape
    order = by_falling(weights)
    found = np.empty((users, subchannels), np.int32)
    count = np.zeros(subchannels, np.int64)
    best = np.full(subchannels, -1.0, snr.dtype)
    for rank in range(users):
        k = order[rank]
        if rank > 0 and weights[k] <= 0.0:
            break
        for n in range(subchannels):
            if snr[k, n] > best[n]:
                best[n] = snr[k, n]
                found[count[n], n] = k
                count[n] += 1
    return Contenders(count, found)


@kernel
def by_falling(keys: Floats) -> Ints:
    """A stable argsort, largest first. Shell's method compiles in a fraction of np.argsort's time."""
    order = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        order[i] = i
    gap = 1
    while gap < len(keys) // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, len(keys)):
            item, j = order[i], i
            while j >= gap and (keys[order[j - gap]], item) < (keys[item], order[j - gap]):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
        gap //= 3
    return order


@leaf
def water_fill(snr: Array, weights: Floats, owner: Ints, budget: float, power: Floats) -> float:
    """Fill `power` (N,) with max(weight * level - 1 / snr, 0), summing to `budget`; return the level.

    Solves for the level, drops the subchannels that came out dark, and repeats (paper D, IV-B).
    """
    level, lit = math.inf, -1
    while True:
        floors, total, count = 0.0, 0.0, 0
        for n in range(len(owner)):
            weight, gain = weights[owner[n]], float(snr[owner[n], n])
            if weight * gain > 0.0 and weight * gain * level >= 1.0 - 1e-12:
                floors, total, count = floors + 1.0 / gain, total + weight, count + 1
        if count == 0 or (0 <= lit <= count):
            break
        level, lit = (budget + floors) / total, count
    spent = 0.0
    for n in range(len(owner)):
        weight, gain = weights[owner[n]], float(snr[owner[n], n])
        power[n] = max(weight * level - 1.0 / gain, 0.0) if weight * gain > 0.0 else 0.0
        spent += power[n]
    if spent > 0.0:  # at a very low SNR the subtraction above loses digits
        for n in range(len(owner)):
            power[n] *= budget / spent
    return level if lit > 0 else 0.0


@leaf
def assign_at_level(snr: Array, weights: Floats, rivals: Contenders, level: float, owner: Ints) -> bool:
    """Give each subchannel to the user with the most weighted rate less the cost of its power.

    Power costs 1 / level a watt (paper C, equation 16). A subchannel that nobody would light goes to
    the user who is nearest to it. Returns whether any owner changed.
    """
    changed = False
    for n in range(len(owner)):
        winner, best = rivals.users[0, n], -math.inf
        if rivals.count[n] > 1:
            for rank in range(rivals.count[n]):
                k = rivals.users[rank, n]
                z = weights[k] * level * snr[k, n]
                profit = weights[k] * (math.log(z) - 1.0 + 1.0 / z) if z > 1.0 else z - 1.0
                if profit > best:
                    winner, best = k, profit
        changed |= owner[n] != winner
        owner[n] = winner
    return changed


@kernel
def max_weighted_rate(snr: Array, weights: Floats, budget: float) -> tuple[Ints, Floats]:
    """Each subchannel's user and power, (N,) each, for the largest weighted rate within `budget`.

    Alternates `assign_at_level` and `water_fill`. A fixed point has no duality gap and is the optimum.
    Without one, two assignments take turns that differ where the optimum would share a subchannel in
    time, and the better is returned.
    """
    subchannels = snr.shape[1]
    rivals = contenders(snr, weights)
    owner, power = np.full(subchannels, -1, np.int64), np.zeros(subchannels)
    best_owner, best_power, best = owner.copy(), power.copy(), -1.0
    level, last, before = 1e-3 / max(weights.max() * snr.max(), 1e-300), -1.0, -1.0
    for _ in range(_ROUNDS):
        if not assign_at_level(snr, weights, rivals, level, owner):
            return owner, power
        level = water_fill(snr, weights, owner, budget, power)
        earned = 0.0
        for n in range(subchannels):
            if power[n] > 0.0:
                earned += weights[owner[n]] * math.log1p(snr[owner[n], n] * power[n])
        if earned > best:
            best_owner, best_power, best = owner.copy(), power.copy(), earned
        if level == before:
            break
        last, before = level, last
    return best_owner, best_power
