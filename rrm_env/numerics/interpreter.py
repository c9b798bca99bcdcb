"""Makes a kernel give the same results as plain Python, under NUMBA_DISABLE_JIT=1.

Compiled code follows IEEE 754: ln(0) is -inf and 1 / 0 is inf, where Python raises an exception. NumPy's
scalars follow the same standard, so an interpreted kernel computes with those.
"""

import functools
import math
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)


def interpret(function: F, inlined: bool) -> F:
    """Make a function follow IEEE 754. Its module's `math` is rebound to functions that never raise.

    An inlined function is only called by other kernels, which have already silenced NumPy's warnings.
    """
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _IEEE_MATH
    if inlined:
        return function

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_as_numpy, arguments), **keywords)

    return cast(F, call)


def _as_numpy(argument: Any) -> Any:
    return np.float64(argument) if type(argument) is float else argument


def _without_exceptions(name: str) -> Callable[[Any], Any]:
    """Wrap a function of `math` so that it never raises. NumPy's differs from Numba's in the last digit."""

    def call(x: Any) -> Any:
        try:
            return np.float64(getattr(math, name)(x))
        except (ValueError, OverflowError):
            return getattr(np, name)(np.float64(x))

    return call


_IEEE_MATH = types.SimpleNamespace(
    **vars(math)
    | {name: _without_exceptions(name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "sinh")}
)
