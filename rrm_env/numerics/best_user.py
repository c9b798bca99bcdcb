"""The best user of every subchannel, at given powers or at a given price of power.

A user's metric on a subchannel is its weighted rate there, less the cost of its power if that has a price.
Both searches are exact, yet take almost no logarithms. A vectorised single-precision pass scores all
K x N metrics and keeps the two best of each subchannel. Only where those lie within its error are the
metrics compared again in double precision.

A score is kept as an int32 key: the bits of a positive float, which sort as the float does, with the
user's index in the lowest bits. One integer maximum then carries both the score and its user.
"""

import math

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Ints, Singles
from rrm_env.numerics.jit import fused_multiply_add, kernel, leaf
from rrm_env.numerics.vectors import clear

# Per unit of weight, an approximate metric is off by at most _SLACK plus half of these relative errors.
_SLACK = np.float32(1e-6)
_ERROR_AT_POWER, _ERROR_AT_LEVEL = 1e-3, 1e-5
# The coefficients of a Chebyshev approximation of ln(1 + t) / t.
_CUBIC = tuple(np.array([0.999731, -0.502324, 0.353632, -0.223626], np.float32))
_LIGHTEST = 1e-25  # lighter weights are scored as this, and always checked
_SMALLEST = 1e-37  # just above the smallest normal number of single precision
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
    return best_at_new_power(snr, weights, power, owner, no_spans(len(power)))


@kernel
def no_spans(subchannels: int) -> Floats:
    """Return empty ranges of power, (2, N), with which `best_at_new_power` searches every subchannel."""
    spans = np.empty((2, subchannels))
    clear(spans)
    return spans


@kernel
def best_at_new_power(snr: Array, weights: Floats, power: Floats, owner: Ints, spans: Floats) -> bool:
    """Find the same owners as `best_at_power`, faster if only the powers have changed since the last call.

    owner[n] is known to be the best while power[n] lies between spans[0, n] and spans[1, n], so only the
    other subchannels are searched. Metrics are concave in power and 0 at 0: multiplying the power by r
    multiplies each by between 1 and r, and so a lead by a factor L outlasts any r between 1 / L and L.
    """
    columns, watts, count = np.empty(len(power), np.int64), np.empty(len(power), np.float32), 0
    for n in range(len(power)):
        columns[count], watts[count] = n, max(power[n], _SMALLEST) if power[n] > 0.0 else 0.0
        count += not spans[0, n] < power[n] < spans[1, n]
    first, second, mask = _no_keys(len(snr), count)
    row = np.empty(count, np.float32)
    for k in range(len(snr)):
        if weights[k] > 0.0:
            if count == len(power):
                _read_row(snr, k, row)
            else:
                for i in range(count):
                    row[i] = snr[k, columns[i]]
            _score_at_power(row, weights[k], watts, first, second, np.int32(k), mask)
    changed = False
    for i in range(count):
        n, winner = columns[i], int(first[i] & mask)
        lead = _sure_lead(first[i], second[i], mask, weights, _ERROR_AT_POWER)
        if lead == 1.0:
            winner = _exact_at_power(snr, weights, n, power[n])
        changed |= owner[n] != winner
        owner[n], spans[0, n], spans[1, n] = winner, power[n] / lead, power[n] * lead
    return changed


@kernel
def best_at_level(snr: Array, weights: Floats, level: float, owner: Ints) -> bool:
    """Set owner[n] to the user with the most weighted rate less the cost of its power, 1 / level a watt.

    With z = weight * level * snr, that profit is weight * (ln z - 1 + 1 / z) if z > 1, else 0 (paper C,
    equation 16). A subchannel on which nobody would spend power goes to the largest z, to five digits or so.
    Weights lie in [0, 1]. Returns whether any owner changed. O(K N).
    """
    users, subchannels = snr.shape
    first, second, mask = _no_keys(users, subchannels)
    row = np.empty(subchannels, np.float32)
    for k in range(users):
        if weights[k] > 0.0 and 1e-15 < level < 1e30:
            _read_row(snr, k, row)
            _score_at_level(row, weights[k], level, first, second, np.int32(k), mask)
    changed = False
    for n in range(subchannels):
        winner = int(first[n] & mask)
        unpowered = -_ONE_BITS // 2 < first[n] < 0  # and z is large enough for single precision
        if not unpowered and _sure_lead(first[n], second[n], mask, weights, _ERROR_AT_LEVEL) == 1.0:
            winner = exact_at_level(snr, weights, n, level)
        changed |= owner[n] != winner
        owner[n] = winner
    return changed


@leaf
def _read_row(snr: Array, k: int, row: Singles) -> None:
    """Copy user k's SNRs to float32. A double in the scoring loops would halve their vector width."""
    for n in range(len(row)):
        row[n] = snr[k, n]


@fused_multiply_add
def _score_at_power(
    snr: Singles, weight: float, power: Singles, first: Array, second: Array, user: np.int32, mask: np.int32
) -> None:
    single = np.float32(max(weight, _LIGHTEST))
    for n in range(len(snr)):
        powered = power[n] > 0.0
        x = snr[n] * (power[n] if powered else _ONE)
        rate = _quick_log(_ONE + x)
        bits = _bits(single * ((rate if powered else x) + _SLACK))
        first[n], second[n] = _best_two(first[n], second[n], bits, user, mask)


@fused_multiply_add
def _score_at_level(
    snr: Singles, weight: float, level: float, first: Array, second: Array, user: np.int32, mask: np.int32
) -> None:
    single, height = np.float32(max(weight, _LIGHTEST)), np.float32(max(weight * level, _SMALLEST))
    for n in range(len(snr)):
        z = snr[n] * height
        powered = _bits(single * (_single_log(z) - _ONE + _ONE / z + _SLACK))
        unpowered = np.int32(_bits(z) - _ONE_BITS)  # negative, and in the order of z
        first[n], second[n] = _best_two(
            first[n], second[n], powered if z > _ONE - _SLACK else unpowered, user, mask
        )


@leaf
def _exact_at_power(snr: Array, weights: Floats, n: int, power: float) -> int:
    winner, best = 0, -1.0
    for k in range(len(weights)):
        if k == 0 or weights[k] > weights[winner] or snr[k, n] > snr[winner, n]:
            metric = weights[k] * (math.log1p(snr[k, n] * power) if power > 0.0 else snr[k, n])
            if metric > best:
                winner, best = k, metric
    return winner


@leaf
def exact_at_level(snr: Array, weights: Floats, n: int, level: float) -> int:
    """Return the user that `best_at_level` seeks for subchannel n, computed in double precision."""
    winner, best = 0, -math.inf
    for k in range(len(weights)):
        if k == 0 or weights[k] > weights[winner] or snr[k, n] > snr[winner, n]:
            z = weights[k] * level * snr[k, n]
            metric = weights[k] * max(math.log(z) - (z - 1.0) / z, 0.0) if z > 1.0 else -1.0 / z
            if metric > best:
                winner, best = k, metric
    return winner


@kernel
def _no_keys(users: int, subchannels: int) -> tuple[Array, Array, np.int32]:
    """The best and second-best key of each subchannel before any metric, and the mask of a key's user."""
    first, second = np.empty(subchannels, np.int32), np.empty(subchannels, np.int32)
    for n in range(subchannels):
        first[n] = second[n] = _NO_KEY
    mask = 1
    while mask < users - 1:
        mask = 2 * mask + 1
    return first, second, np.int32(mask)


@leaf
def _best_two(
    first: np.int32, second: np.int32, bits: np.int32, user: np.int32, mask: np.int32
) -> tuple[np.int32, np.int32]:
    key = np.int32(np.int32(bits & np.int32(~mask)) | user)
    return max(first, key), max(second, min(first, key))


@leaf
def _sure_lead(first: np.int32, second: np.int32, mask: np.int32, weights: Floats, error: float) -> float:
    """Return a lower bound on the ratio of the two best metrics, or 1 if rounding could swap them."""
    if first < 0:
        return 1.0
    winner = int(first & mask)
    score = np.int32(first & ~mask).view(np.float32)
    rival = np.int32(second | mask).view(np.float32) if second >= 0 else np.float32(0.0)
    least = score * (1.0 - error) - 2.0 * _SLACK * weights[winner]
    return float(least / rival) if weights[winner] >= _LIGHTEST and rival < least < math.inf else 1.0


@leaf
def _bits(x: np.float32) -> np.int32:
    return np.float32(x).view(np.int32)


@fused_multiply_add
def _single_log(x: np.float32) -> np.float32:
    """ln x to single precision, without a branch or a call."""
    whole, mantissa = _split(x)
    s = (mantissa - _ONE) / (mantissa + _ONE)
    q = s * s
    return whole + s * (
        np.float32(2.0) + q * (np.float32(2 / 3) + q * (np.float32(2 / 5) + q * np.float32(2 / 7)))
    )


@fused_multiply_add
def _quick_log(x: np.float32) -> np.float32:
    """ln x to 4 parts in 10,000, without a branch, a call or a division."""
    whole, mantissa = _split(x)
    t = mantissa - _ONE
    log: np.float32 = whole + t * ((_CUBIC[0] + _CUBIC[1] * t) + t * t * (_CUBIC[2] + _CUBIC[3] * t))
    return log


@leaf
def _split(x: np.float32) -> tuple[np.float32, np.float32]:
    """Write x as e^whole times a mantissa from sqrt(1/2) to sqrt(2). On overflow, `whole` is infinite."""
    exponent = np.int32(np.int32(_bits(x) - _ROOT_HALF_BITS) >> 23)
    whole = np.float32(exponent) * np.float32(math.log(2.0)) if x < np.float32(1e38) else np.float32(math.inf)
    return whole, np.int32(_bits(x) - (exponent << 23)).view(np.float32)
