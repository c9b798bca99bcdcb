"""The point of largest average utility, on which paper C's algorithms are based (its Fig. 1)."""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.cell.utility.curves import TABLE, best_response, log_slope, value
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import kernel, leaf


class Tangents(NamedTuple):
    """Where a line from (0, U(0)) touches each utility from above. A concave one touches at zero."""

    rate: Floats  # (K,), the paper's R'
    log_slope: Floats  # (K,), the log of its lambda-bar: above this price a user wants no rate


@kernel
def tangents(curves: Records, tables: Floats) -> Tangents:
    """Every user's tangent point."""
    rate, slope = np.empty(len(curves)), np.empty(len(curves))
    for k in range(len(curves)):
        rate[k], slope[k] = _tangent(curves[k], tables)
    return Tangents(rate, slope)


@leaf
def _tangent(curve: Record, tables: Floats) -> tuple[float, float]:
    """Dinkelbach's iteration: the best response to a chord's slope gives a steeper chord."""
    at_zero = log_slope(curve, tables, 0.0)
    if curve.concave:
        return 0.0, at_zero
    origin, rate, slope = value(curve, tables, 0.0), 0.0, 0.0
    x = best_response(curve, tables, -math.inf) if curve.kind == TABLE else curve.scale
    for _ in range(100):
        chord = (value(curve, tables, x) - origin) / x if x > 0.0 else 0.0
        if not chord > slope:
            break
        rate, slope = x, chord
        x = best_response(curve, tables, math.log(slope * (1.0 - 1e-12)))
    if slope == 0.0 or value(curve, tables, rate / 2) - origin >= slope * rate / 2 * (1.0 - 1e-7):
        return 0.0, max(at_zero, np.log(slope))  # the curve is shifted past its convex part
    return (x if x > 0.0 else rate), math.log(slope)
