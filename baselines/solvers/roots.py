"""A bracketing search for the zero of a falling function, which may jump and may be infinite.

The caller keeps the loop, because Numba cannot cache a kernel that takes a function:

    search = begin(guess, low, high)
    while not search.closed:
        search = narrow(search, f(search.at), math.nan)
"""

import math
from typing import NamedTuple

from rrm_env.numerics.jit import leaf

FAR = 1e300  # stands in for an infinite end
_FREE_STEPS = 12  # after these, every other step bisects, so that any bracket closes within 200 steps


class Search(NamedTuple):
    """A bracket around the zero, and the point to try next."""

    at: float
    low: float
    high: float
    at_low: float  # the function at either end, NaN until it has been tried there
    at_high: float
    last: float  # the function at the previous point
    steps: int
    closed: bool  # the ends are as near as rounding allows


@leaf
def resolution(x: float) -> float:
    """The smallest step from x that is not lost to rounding."""
    return 4e-16 * max(abs(x), 1.0)


@leaf
def begin(guess: float, low: float, high: float) -> Search:
    """A search from `guess`, for a zero between `low` and `high`."""
    low, high = max(low, -FAR), min(high, FAR)
    return Search(min(max(guess, low), high), low, high, math.nan, math.nan, 0.0, 0, False)


@leaf
def narrow(search: Search, found: float, step: float) -> Search:
    """Take in the function's value at `search.at`, and move by `step` if that stays inside the bracket.

    With a step of NaN it strides outward until the sign changes, then uses the Illinois secant rule.
    """
    at, low, high, at_low, at_high, last, steps, _ = search
    if found > 0.0:
        low, at_low, at_high = at, found, at_high / 2 if last > 0.0 else at_high
    else:
        high, at_high, at_low = at, found, at_low / 2 if last < 0.0 else at_low
    if math.isnan(step):
        if math.isnan(at_low + at_high):
            step = 0.5 * 3.0**steps
        elif math.isfinite(at_low + at_high):
            step = (high - low) * found / (at_low - at_high)
    least = resolution(at)
    if not math.isnan(step):
        at += max(abs(step), least) if found > 0.0 else -max(abs(step), least)
    if not low < at < high or (steps >= _FREE_STEPS and steps % 2 == 0):
        if high - low < 1.0 + min(abs(low), abs(high)):
            at = (low + high) / 2
        else:  # halve the orders of magnitude first
            at = math.sinh((math.asinh(low) + math.asinh(high)) / 2)
    return Search(at, low, high, at_low, at_high, found, steps + 1, not high - low > 2 * least)
