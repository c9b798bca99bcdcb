"""Packs utilities for compiled code. A Python function becomes an interpolated table (paper B, II-E)."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.scenario.utility import Utility

_KINDS = {
    "exponential": curves.EXPONENTIAL,
    "log": curves.LOG,
    "log1p": curves.LOG1P,
    "alpha": curves.ALPHA,
    "step": curves.STEP,
    "sigmoid": curves.SIGMOID,
    "logistic": curves.LOGISTIC,
    "function": curves.TABLE,
}
_KNOTS = 8192
_DECADES = 15  # knots are 0.4% apart, from `limit` down through this many powers of ten


class Utilities(NamedTuple):
    """Every user's utility, as `rrm_env.cell.utility.curves` takes it."""

    curves: Records  # (K,) of CURVE
    tables: Floats  # (functions, 3, knots)

    def shifted(self, by: Floats) -> "Utilities":
        """The utilities x -> U(by + x): what a frame adds to an average that starts from `by`."""
        moved = self.curves.copy()
        moved["shift"] += by
        return Utilities(moved, self.tables)


OneUtility: TypeAlias = Utility | Callable[[float], float]
AnyUtilities: TypeAlias = Utilities | OneUtility | Sequence[OneUtility]


def pack(utilities: AnyUtilities, users: int) -> Utilities:
    """Pack one utility for all users, or one for each. Packed utilities are returned unchanged."""
    if not isinstance(utilities, Sequence):
        return _pack((Utility.model_validate(utilities),) * users)
    count = len(utilities.curves if isinstance(utilities, Utilities) else utilities)
    if count != users:
        raise ValueError(f"{count} utilities were given for {users} users")
    if isinstance(utilities, Utilities):
        return utilities
    return _pack(tuple(Utility.model_validate(utility) for utility in utilities))


def _pack(utilities: tuple[Utility, ...]) -> Utilities:
    tables: list[Floats] = []
    rows = {}
    for utility in dict.fromkeys(utilities):
        kind = curves.LOG if utility.kind == "alpha" and utility.alpha == 1 else _KINDS[utility.kind]
        concave = kind in (curves.EXPONENTIAL, curves.LOG, curves.LOG1P, curves.ALPHA)
        if utility.function is not None:
            table, concave = tabulate(utility.function, utility.limit)
            tables.append(table)
        offset = kind == curves.LOG or (kind == curves.ALPHA and utility.alpha > 0)
        shift = utility.offset if offset else 0.0
        parameters = utility.weight, utility.scale, utility.alpha, utility.steepness
        start = 1.0 / (1.0 + math.exp(utility.steepness))
        derived = start, math.log(utility.steepness / utility.scale / (1.0 - start))
        rows[utility] = (kind, len(tables) - 1, concave, *parameters, shift, *derived)
    packed = np.array([rows[utility] for utility in utilities], dtype=curves.CURVE)
    return Utilities(packed, np.array(tables).reshape(len(tables), 3, _KNOTS))


@functools.lru_cache(maxsize=64)
def tabulate(function: Callable[[float], float], limit: float) -> tuple[Floats, bool]:
    """The knots, values and slopes of a function on [0, limit], and whether it is concave there."""
    knots = np.concatenate([[0.0], np.geomspace(limit / 10**_DECADES, limit, _KNOTS - 1)])
    values = np.array([_evaluate(function, x) for x in knots.tolist()])
    noise = 8 * np.finfo(float).eps * np.maximum(np.abs(values[1:]), np.abs(values).clip(max=1).max())
    rise, run = np.diff(values), np.diff(knots)
    if (rise < -noise).any():
        raise ValueError(
            f"the utility function falls at x = {knots[np.argmax(rise < -noise)]:.6g}; "
            "it must not decrease between 0 and `limit`"
        )
    chords, error = np.maximum(rise, 0.0) / run, noise / run
    concave = bool((chords - error <= np.minimum.accumulate(chords + error)).all())
    if concave:  # where rounding hides the rise, a later chord is the better estimate
        trusted = np.where(chords > 1e3 * error, chords, np.maximum(chords - error, 0.0))
        chords = np.maximum.accumulate(trusted[::-1])[::-1]
    slopes = np.interp(knots, (knots[:-1] + knots[1:]) / 2, chords)
    return np.stack([knots, values, slopes]), concave


def _evaluate(function: Callable[[float], float], x: float) -> float:
    try:
        with np.errstate(all="ignore"):
            result = float(function(x))
    except (ArithmeticError, ValueError, TypeError) as error:
        raise ValueError(f"the utility function fails at x = {x:.6g}: {error}") from error
    if not np.isfinite(result):
        raise ValueError(f"the utility function gives {result} at x = {x:.6g}; it must be finite from 0 on")
    return result
