"""The checked input of the solvers that divide one resource: user k earns U_k(min(c_k r, Q_k)) from r."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.utility.curves import ALPHA, KNOTS, LOG, LOG1P, LOGISTIC, SIGMOID, STEP, TABLE
from rrm_env.cell.utility.packing import AnyUtilities, pack
from rrm_env.numerics.arrays import Array, Floats, Records
from rrm_env.numerics.jit import leaf

_QUALITY, _QUEUE, _SHAPE, _SHIFT = range(1, 5)  # what can be wrong with a user
_NAMES = {STEP: "a step", SIGMOID: "a sigmoid", LOGISTIC: "a logistic", TABLE: "a non-concave function"}


class Users(NamedTuple):
    """The users who share the resource. `quality` and `queue` are copies, which the solver may change."""

    quality: Floats  # (K,) c, data per unit of resource
    queue: Floats  # (K,) Q, the most data that is of use
    curves: Records  # (K,) of CURVE
    tables: Floats


def checked_users(
    solver: str, quality: ArrayLike, utility: AnyUtilities, queue: ArrayLike | None, steps: bool = False
) -> Users:
    """Pack a solver's input, or say what is wrong with it. Utilities are concave, or steps if allowed."""
    quality = np.array(quality, dtype=np.float64)
    if quality.ndim != 1 or len(quality) == 0:
        raise ValueError(f"{solver} needs a channel quality for each user, not shape {quality.shape}")
    if queue is None:
        queue = np.empty(len(quality))
        queue.fill(math.inf)
    else:
        queue = np.array(queue, dtype=np.float64)
        if queue.shape != quality.shape:
            raise ValueError(f"{solver} needs a queue for each of {len(quality)} users, not {queue.shape}")
    curves, tables = pack(utility, len(quality))
    fault, k = _check(quality, queue, curves, tables, steps)
    if fault == _QUALITY:
        raise ValueError(f"{solver} needs finite qualities of 0 or more, but user {k} has {quality[k]}")
    if fault == _QUEUE:
        raise ValueError(f"{solver} needs queues of 0 or more, but user {k} has {queue[k]}")
    if fault == _SHAPE:
        wanted = "step or concave" if steps else "concave"
        raise ValueError(f"{solver} needs {wanted} utilities, but user {k} has {_NAMES[curves['kind'][k]]}")
    if fault == _SHIFT:
        raise ValueError(f"user {k}'s utility is shifted to {curves['shift'][k]}, where it is not defined")
    return Users(quality, queue, curves, tables)


def checked_amount(name: str, amount: float, positive: bool = False) -> float:
    """Check that `amount` is finite and not negative, and return it as a float."""
    if not 0.0 <= amount < math.inf or (positive and amount == 0.0):
        raise ValueError(f"{name} must be finite and {'above' if positive else 'at least'} 0, not {amount}")
    return float(amount)


def per_nat(bandwidth: float) -> float:
    """The rate that one nat stands for, where a channel carries bandwidth * log2(1 + snr p)."""
    return checked_amount("bandwidth", bandwidth, positive=True) / math.log(2.0)


def checked_count(name: str, count: int, most: int = 2**40) -> int:
    """Check that `count` is a whole number from 0 to `most`, and return it as an int."""
    if not isinstance(count, int | np.integer) or not 0 <= count <= most:
        raise ValueError(f"{name} must be a whole number from 0 to {most}, not {count!r}")
    return int(count)


def checked_array(name: str, values: ArrayLike, *axes: str) -> Floats:
    """Copy `values` as floats. They must have the named axes, none empty, and be finite and not negative."""
    array = np.array(values, dtype=np.float64, order="C")
    if array.ndim != len(axes) or array.size == 0:
        raise ValueError(f"{name} must have shape ({', '.join(axes)}), not {array.shape}")
    if count_invalid(array.ravel()):
        raise ValueError(f"{name} must be finite and at least 0 throughout")
    return array


@leaf
def count_invalid(values: Array) -> int:
    """How many of the values, along one axis, are negative or not finite."""
    count = 0
    for i in range(len(values)):
        count += (values[i] < 0.0) | (values[i] - values[i] != 0.0)
    return count


@leaf
def _check(quality: Floats, queue: Floats, curves: Records, tables: Floats, steps: bool) -> tuple[int, int]:
    """The first fault and its user, or (0, 0). It also cuts each queue to the end of a tabulated utility."""
    for k in range(len(quality)):
        curve = curves[k]
        if not 0.0 <= quality[k] < math.inf:
            return _QUALITY, k
        if not queue[k] >= 0.0:
            return _QUEUE, k
        if not (curve.concave or (steps and curve.kind == STEP)):
            return _SHAPE, k
        from_zero = curve.kind in (LOG, TABLE) or (curve.kind == ALPHA and curve.alpha > 0.0)
        lowest = 0.0 if from_zero else -curve.scale if curve.kind == LOG1P else -math.inf
        if not (math.isfinite(curve.shift) and curve.shift >= lowest):
            return _SHIFT, k
        if curve.kind == TABLE:
            queue[k] = min(queue[k], max(tables[curve.table, KNOTS, -1] - curve.shift, 0.0))
    return 0, 0
