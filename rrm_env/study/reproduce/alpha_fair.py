"""Converts between sums of alpha-fair utilities, which may overflow a float, and their equivalent rates."""

import math
from decimal import Decimal

import numpy as np

from rrm_env.numerics.arrays import Floats


def equivalent_rate(rates: Floats, alpha: float) -> float:
    """The one rate that, given to everybody, earns the same sum of alpha-fair utilities as `rates`."""
    logs = np.log(rates)
    if alpha == 1:
        return math.exp(logs.mean())
    return math.exp((np.logaddexp.reduce((1 - alpha) * logs) - math.log(len(logs))) / (1 - alpha))


def utility_text(rate: float, alpha: float, users: int, digits: int = 3) -> str:
    """The sum of utilities at an equivalent rate. It is text, because a float may be unable to hold it."""
    if alpha == 1:
        return f"{users * math.log(rate):.{digits + 1}g}"
    size = math.log10(users / abs(1 - alpha)) + (1 - alpha) * math.log10(rate)
    mantissa, carry = f"{10 ** (size % 1):.{digits - 1}e}".split("e")
    sign = "-" if alpha > 1 else ""
    return f"{sign}{mantissa}e{math.floor(size) + int(carry)}"


def rate_of_utility(text: str, alpha: float, users: int) -> float:
    """The equivalent rate of a sum of utilities: the inverse of `utility_text`."""
    if alpha == 1:
        return math.exp(float(text) / users)
    return math.exp(float((Decimal(text) * Decimal(1 - alpha) / users).ln()) / (1 - alpha))


def utility_ratio(rate: float, other: float, alpha: float) -> float:
    """One sum of utilities over another, from their equivalent rates.

    Above alpha = 1 both are negative, and paper D divides the other way round, so that a gain exceeds 1.
    """
    if alpha == 1:
        return float(np.log(rate) / np.log(other))
    return float(np.power(rate / other, abs(1 - alpha)))
