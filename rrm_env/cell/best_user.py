"""The best user of every subchannel, at given powers or at a given price of power.

Both searches are exact, yet take almost no logarithms. A vectorised single-precision pass scores all
K x N offers and keeps the two best of each subchannel. Only where those lie within its error are the
offers compared again in double precision.

A score is kept as an int32 key: the bits of a positive float, which sort as the float does, with the
user's index in the lowest bits. One integer maximum then carries both the score and its user.
"""

import math

import numpy as np

from rrm_env.arrays import Array, Floats, Ints
from rrm_env.jit import kernel, leaf

_SLACK = np.float32(1e-6)  # a rough offer, per unit of weight, is off by at most this...
_DOUBT = 1e-5  # ...plus this part of itself
_LIGHTEST = 1e-25  # lighter weights are scored as this, and always checked
_ONE = np.float32(1.0)
_ONE_BITS = 0x3F800000
_ROOT_HALF_BITS = 0x3F3504F3
_NO_KEY = -(2**31)


@kernel
def best_at_power(snr: Array, weights: Floats, power: Floats, owner: Ints) -> bool:
    """Set owner[n] to the k with the largest weights[k] * ln(1 + snr[k, n] * power[n]).

    At zero power, where all tie, it is the k with the largest weights[k] * snr[k, n]. Other ties go to
    the lowest index. Weights lie in [0, 1]. Returns whether any owner changed. O(K N).
    """
    users, subchannels = snr.shape
    first, second, mask = _no_keys(users, subchannels)
    for k in range(users):
        if weights[k] > 0.0:
            weight = np.float32(max(weights[k], _LIGHTEST))
            for n in range(subchannels):
                lit = power[n] > 0.0
                x = np.float32(snr[k, n] * (power[n] if lit else 1.0))
                rate = _rough_log(_ONE + x)
                _enter(first, second, n, _bits(weight * ((rate if lit else x) + _SLACK)), k, mask)
    changed = False
    for n in range(subchannels):
        winner = _clear_winner(first[n], second[n], mask, weights)
        if winner < 0:
            winner = _exact_at_power(snr, weights, n, power[n])
        changed |= owner[n] != winner
        owner[n] = winner
    return changed


@kernel
def best_at_level(snr: Array, weights: Floats, level: float, owner: Ints) -> bool:
    """Set owner[n] to the user with the most weighted rate less the cost of its power, 1 / level a watt.

    With z = weight * level * snr, that profit is weight * (ln z - 1 + 1 / z) if z > 1, else 0 (paper C,
    equation 16). A subchannel that nobody would light goes to the largest z, to five digits or so.
    Weights lie in [0, 1]. Returns whether any owner changed. O(K N).
    """
    users, subchannels = snr.shape
    first, second, mask = _no_keys(users, subchannels)
    for k in range(users):
        if weights[k] > 0.0:
            weight, height = np.float32(max(weights[k], _LIGHTEST)), weights[k] * level
            for n in range(subchannels):
                z = np.float32(snr[k, n] * height)
                lit = _bits(weight * (_rough_log(z) - _ONE + _ONE / z + _SLACK))
                dark = np.int32(_bits(z) - _ONE_BITS)  # negative, and in the order of z
                _enter(first, second, n, lit if z > _ONE - _SLACK else dark, k, mask)
    changed = False
    for n in range(subchannels):
        if -_ONE_BITS // 2 < first[n] < 0:  # dark, with a z that single precision holds well
            winner = int(first[n] & mask)
        else:
            winner = _clear_winner(first[n], second[n], mask, weights)
        if winner < 0:
            winner = _exact_at_level(snr, weights, n, level)
        changed |= owner[n] != winner
        owner[n] = winner
    return changed


@leaf
def _exact_at_power(snr: Array, weights: Floats, n: int, power: float) -> int:
    winner, best = 0, -1.0
    for k in range(len(weights)):
        if k == 0 or weights[k] > weights[winner] or snr[k, n] > snr[winner, n]:
            offer = weights[k] * (math.log1p(snr[k, n] * power) if power > 0.0 else snr[k, n])
            if offer > best:
                winner, best = k, offer
    return winner


@leaf
def _exact_at_level(snr: Array, weights: Floats, n: int, level: float) -> int:
    winner, best = 0, -math.inf
    for k in range(len(weights)):
        if k == 0 or weights[k] > weights[winner] or snr[k, n] > snr[winner, n]:
            z = weights[k] * level * snr[k, n]
            offer = weights[k] * max(math.log(z) - (z - 1.0) / z, 0.0) if z > 1.0 else -np.float64(1.0) / z
            if offer > best:
                winner, best = k, offer
    return winner


@kernel
def _no_keys(users: int, subchannels: int) -> tuple[Array, Array, int]:
    """The best and second-best key of each subchannel before any offer, and the mask of a key's user."""
    first, second = np.empty(subchannels, np.int32), np.empty(subchannels, np.int32)
    for n in range(subchannels):
        first[n] = second[n] = _NO_KEY
    mask = 1
    while mask < users - 1:
        mask = 2 * mask + 1
    return first, second, mask


@leaf
def _enter(first: Array, second: Array, n: int, bits: np.int32, user: int, mask: int) -> None:
    key, leader = np.int32(bits & ~mask | user), first[n]
    second[n] = max(second[n], min(leader, key))
    first[n] = max(leader, key)


@leaf
def _clear_winner(first: np.int32, second: np.int32, mask: int, weights: Floats) -> int:
    """The user of the best key, or -1 unless its lead exceeds every rounding error."""
    if first < 0:
        return -1
    winner = int(first & mask)
    score = np.int32(first & ~mask).view(np.float32)
    rival = np.int32(second | mask).view(np.float32) if second >= 0 else np.float32(0.0)
    least = score * (1.0 - _DOUBT) - 2.0 * _SLACK * weights[winner]
    return winner if weights[winner] >= _LIGHTEST and rival < least < math.inf else -1


@leaf
def _bits(x: np.float32) -> np.int32:
    return np.float32(x).view(np.int32)


@leaf
def _rough_log(x: np.float32) -> np.float32:
    """ln x to single precision, without a branch or a call. An overflowed x gives infinity."""
    exponent = np.int32(np.int32(_bits(x) - _ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(_bits(x) - (exponent << 23)).view(np.float32)  # from sqrt(1/2) to sqrt(2)
    s = (mantissa - _ONE) / (mantissa + _ONE)
    q = s * s
    series = s * (np.float32(2.0) + q * (np.float32(2 / 3) + q * (np.float32(2 / 5) + q * np.float32(2 / 7))))
    log = np.float32(exponent) * np.float32(math.log(2.0)) + series
    return log if x < np.float32(1e38) else np.float32(math.inf)
