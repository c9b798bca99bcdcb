"""Small loops over arrays, written so that the compiler runs them on vector registers."""

import math

import numpy as np

from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.numerics.jit import fused_multiply_add, inline, reduction

_LN_2 = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # sqrt(1/2)


@reduction
def total_of(values: Floats) -> float:
    """Add up the values, in any order."""
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total


@reduction
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product of two vectors, summed in any order."""
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@reduction
def mean_of(values: Singles) -> float:
    """Return the mean of the values, summed in single precision."""
    total = np.float32(0.0)
    for n in range(len(values)):
        total += values[n]
    return float(total) / len(values)


@inline
def scale(values: Floats, factor: float) -> None:
    """Multiply the values by a factor, in place."""
    for n in range(len(values)):
        values[n] *= factor


@inline
def clear(matrix: Floats) -> None:
    """Set every element to 0."""
    for k in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            matrix[k, n] = 0.0


# Floats that are not negative order as their bit patterns do, and integers compare without a branch.


@inline
def peak_of(values: Singles) -> float:
    """Return the largest value. No value may be negative."""
    peak = 0
    for n in range(len(values)):
        peak = max(peak, int(np.float32(values[n]).view(np.int32)))
    return float(np.int32(peak).view(np.float32))


@inline
def largest_where(values: Singles, flags: Singles) -> int:
    """Return the index of the first largest value among those with a flag of 1. None may be negative."""
    best, last = 0, len(values) - 1
    for n in range(len(values)):
        key = int(np.float32(values[n]).view(np.int32)) << 32 | (last - n)
        best = max(best, key if flags[n] > 0.0 else 0)
    return last - (best & 0xFFFFFFFF)


@inline
def largest(values: Floats) -> int:
    """Return the index of the first largest value. No value may be negative."""
    choice, best = 0, -1
    for n in range(len(values)):
        key = int(np.float64(values[n]).view(np.int64))
        choice, best = (n if key > best else choice), max(key, best)
    return choice


@fused_multiply_add
def log1p_all(values: Floats, inner: float, outer: float, out: Floats) -> None:
    """out = outer * ln(1 + x), for x = inner * values > -1, to the last digit or two.

    A call of the library's logarithm would keep the loop off the vector registers.
    Here 1 + x is 2^e m with m near 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    """
    for n in range(len(values)):
        x = min(inner * values[n], 1e300)
        bits = int(np.float64(1.0 + x).view(np.int64))
        exponent = (bits - _ROOT_HALF_BITS) >> 52
        rest = float(np.int64(bits - (exponent << 52)).view(np.float64)) - 1.0
        rest = x if exponent == 0 else rest  # This keeps the digits of a small x.
        z = rest / (rest + 2.0)
        s, s2 = z * z, z * z * z * z
        even = 2 + s2 * (2 / 5 + s2 * (2 / 9 + s2 * (2 / 13 + s2 * (2 / 17))))
        odd = 2 / 3 + s2 * (2 / 7 + s2 * (2 / 11 + s2 * (2 / 15 + s2 * (2 / 19))))
        out[n] = outer * (float(np.int32(exponent)) * _LN_2 + z * (even + s * odd))
