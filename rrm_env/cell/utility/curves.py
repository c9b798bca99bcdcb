"""Utility curves in compiled form: U(x) = weight * f(x + shift).

Slopes and prices are logarithms throughout, because at alpha = 100 they are too small for floating point.
`tables` holds the tabulated Python functions, (functions, 3, knots): see `rrm_env.cell.utility.packing`.
"""

import math

import numpy as np

from rrm_env.numerics.arrays import Floats, Record, record_type
from rrm_env.numerics.jit import leaf

EXPONENTIAL, LOG, LOG1P, ALPHA, STEP, SIGMOID, LOGISTIC, TABLE = range(8)
KNOTS, VALUES, SLOPES = range(3)  # the rows of a table

CURVE = record_type(
    kind=np.int32,
    table=np.int32,  # which table, for kind TABLE
    concave=np.bool_,
    weight=float,
    scale=float,
    alpha=float,
    steepness=float,  # of the logistic
    shift=float,
    # These two follow from a logistic's steepness and scale, which must therefore not change after packing.
    logistic_start=float,  # the plain logistic function at x = 0
    log_logistic_gain=float,  # ln of the factor from its derivative to that of f
)

STEP_TOLERANCE = 1e-5  # relative; covers the rounding of a float32 action
LOWEST = -1e300  # no utility is lower, so that sums over users and frames stay finite
_CUBE_ROOT_SHIFT = 5 / 6  # the sigmoid's concave branch starts from this part of its inflection rate


@leaf
def value(curve: Record, tables: Floats, x: float) -> float:
    """The utility U(x), which is never below `LOWEST`."""
    y, kind, scale = x + curve.shift, curve.kind, curve.scale
    f: float
    if kind == LOG1P:
        f = math.log(1.0 + y / scale) if y > 1e-4 * scale else math.log1p(y / scale)
    elif kind == EXPONENTIAL:
        f = -math.expm1(-y / scale)
    elif kind == LOG:
        f = math.log(y)
    elif kind == ALPHA:
        f = y ** (1.0 - curve.alpha) / (1.0 - curve.alpha)
    elif kind == STEP:
        f = 1.0 if y >= scale * (1.0 - STEP_TOLERANCE) else 0.0
    elif kind == SIGMOID:
        f = _parabola(scale) * y * y if y < scale else (y - _CUBE_ROOT_SHIFT * scale) ** (1 / 3)
    elif kind == LOGISTIC:
        logistic = 1.0 / (1.0 + math.exp(-curve.steepness * (y / scale - 1.0)))
        f = (logistic - curve.logistic_start) / (1.0 - curve.logistic_start)
    else:
        f = _interpolate(tables[curve.table, KNOTS], tables[curve.table, VALUES], y)
    weighted: float = curve.weight * f
    return max(weighted, LOWEST)


@leaf
def log_slope(curve: Record, tables: Floats, x: float) -> float:
    """ln U'(x), the marginal utility. A step has the slope of its chord until x reaches it."""
    y, kind, scale = x + curve.shift, curve.kind, curve.scale
    f: float
    if kind == LOG1P:
        return math.log(curve.weight / (scale + y))
    if kind == LOG:
        return math.log(curve.weight / y)
    if kind == EXPONENTIAL:
        f = -y / scale - math.log(scale)
    elif kind == ALPHA:
        f = -curve.alpha * math.log(y) if curve.alpha > 0.0 else 0.0
    elif kind == STEP:
        f = -math.log(scale - y) if y < scale * (1.0 - STEP_TOLERANCE) else -math.inf
    elif kind == SIGMOID:
        if y < scale:
            f = np.log(2.0 * _parabola(scale) * y)
        else:
            f = -math.log(3.0) - 2 / 3 * math.log(y - _CUBE_ROOT_SHIFT * scale)
    elif kind == LOGISTIC:
        z = abs(curve.steepness * (y / scale - 1.0))
        f = curve.log_logistic_gain - z - 2.0 * math.log1p(math.exp(-z))
    else:
        f = np.log(_interpolate(tables[curve.table, KNOTS], tables[curve.table, SLOPES], y))
    return f + math.log(curve.weight)


@leaf
def demand(curve: Record, tables: Floats, log_price: float) -> float:
    """The x at which ln U'(x) = log_price: the inverse marginal utility, on the concave branch.

    It is not clipped at zero, so it is negative at prices above U'(0). A linear utility gives -inf or inf. A
    step gives the x at which it steps, at any price. A table must be concave, and its answer stays between
    its first and last knots.
    """
    kind, scale = curve.kind, curve.scale
    q = log_price - math.log(curve.weight)
    y: float
    if kind == LOG1P:
        y = math.exp(-q) - scale
    elif kind == LOG:
        y = math.exp(-q)
    elif kind == EXPONENTIAL:
        y = -scale * (q + math.log(scale))
    elif kind == ALPHA:
        y = math.exp(-q / curve.alpha) if curve.alpha > 0.0 else (math.inf if q < 0.0 else -math.inf)
    elif kind == STEP:
        y = scale
    elif kind == SIGMOID:
        y = max(math.exp(-1.5 * (q + math.log(3.0))) + _CUBE_ROOT_SHIFT * scale, scale)
    elif kind == LOGISTIC:
        # s (1 - s) = p on the upper half, solved so that a tiny p keeps its digits
        log_p = min(q - curve.log_logistic_gain, math.log(0.25))
        s = 0.5 + math.sqrt(max(0.25 - math.exp(log_p), 0.0))
        y = scale * (1.0 + (2.0 * math.log(s) - log_p) / curve.steepness)
    else:
        y = _invert_slopes(tables[curve.table, KNOTS], tables[curve.table, SLOPES], math.exp(q))
    shift: float = curve.shift
    return y - shift


@leaf
def best_response(curve: Record, tables: Floats, log_price: float) -> float:
    """The x >= 0 that maximises U(x) - price * x. It is inf for a linear U that is steeper than the price."""
    price = math.exp(log_price)
    if curve.kind == TABLE:  # straight between knots, so a knot is best
        best, surplus = 0.0, value(curve, tables, 0.0)
        for knot in range(tables.shape[2]):
            x = tables[curve.table, KNOTS, knot] - curve.shift
            surplus_here = curve.weight * tables[curve.table, VALUES, knot] - price * x
            if x > 0.0 and surplus_here > surplus:
                best, surplus = x, surplus_here
        return best
    x = max(demand(curve, tables, log_price), 0.0)
    if curve.concave or value(curve, tables, x) - price * x > value(curve, tables, 0.0):
        return x
    return 0.0


@leaf
def log_gain(curve: Record, tables: Floats, x: float, more: float) -> float:
    """ln(U(x + more) - U(x)), in forms that neither cancel nor underflow for the concave kinds."""
    y, kind, scale = x + curve.shift, curve.kind, curve.scale
    f: float
    if more <= 0.0:
        return -math.inf
    if kind == EXPONENTIAL:
        f = -y / scale + math.log(-math.expm1(-more / scale))
    elif kind in (LOG, LOG1P):
        f = math.log(math.log1p(more / (y if kind == LOG else scale + y)))
    elif kind == ALPHA:
        power = 1.0 - curve.alpha
        if curve.alpha == 0.0:
            f = math.log(more)
        else:  # factor out the larger of y^power and (y + more)^power, so that nothing cancels
            part = -math.expm1(-abs(power) * math.log1p(more / y))
            f = power * math.log(y + more if power > 0.0 else y) + math.log(part / abs(power))
    else:
        rise = value(curve, tables, x + more) - value(curve, tables, x)
        return math.log(rise) if rise > 0.0 else -math.inf
    return f + math.log(curve.weight)


@leaf
def demand_slope(curve: Record, tables: Floats, x: float) -> tuple[float, float]:
    """T = -U' / U'', by which a concave curve's `demand` falls per unit of log price, and dT/dx.

    T is infinite where the curve is straight.
    """
    y, kind = x + curve.shift, curve.kind
    if kind == EXPONENTIAL:
        return curve.scale, 0.0
    if kind == LOG1P:
        return curve.scale + y, 1.0
    if kind == LOG:
        return y, 1.0
    if kind == ALPHA:
        return (y / curve.alpha, 1.0 / curve.alpha) if curve.alpha > 0.0 else (math.inf, 0.0)
    knots, slopes = tables[curve.table, KNOTS], tables[curve.table, SLOPES]
    run = 1e-6 * y + knots[1]
    here = _interpolate(knots, slopes, y)
    return here * run / max(here - _interpolate(knots, slopes, y + run), 0.0), 0.0


@leaf
def _parabola(inflection: float) -> float:
    return float(((1.0 - _CUBE_ROOT_SHIFT) * inflection) ** (1 / 3) / inflection**2)


@leaf
def _interpolate(knots: Floats, values: Floats, x: float) -> float:
    low, high = 0, len(knots) - 1
    x = min(max(x, knots[0]), knots[high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return float(values[low] + (values[high] - values[low]) * (x - knots[low]) / (knots[high] - knots[low]))


@leaf
def _invert_slopes(knots: Floats, slopes: Floats, slope: float) -> float:
    low, high = 0, len(knots) - 1
    if slope >= slopes[0]:
        return 0.0
    if slope < slopes[high]:
        return float(knots[high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if slopes[middle] > slope else (low, middle)
    part = (slopes[low] - slope) / (slopes[low] - slopes[high])
    return float(knots[low] + (knots[high] - knots[low]) * part)
