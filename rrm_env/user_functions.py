"""Calls the functions that a user puts in a scenario, so that every error names the function at fault."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats

LARGEST = 1e30  # the largest magnitude that such a function may return, so that it fits in float32


class UserFunctionError(ValueError):
    """A user's function raised an exception, which is this one's cause."""

    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)

    def __str__(self) -> str:
        return str(self.args[0])

    def __reduce__(self) -> Any:
        return UserFunctionError, self.args


def name_of(function: Any) -> str:
    """The name of a function, of what a `functools.partial` calls, or of a callable object's class."""
    if hasattr(function, "func") and not hasattr(function, "__name__"):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def call(label: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function(*arguments)`. An error keeps its original type, and its message starts with `label`."""
    try:
        return function(*arguments)
    except Exception as error:
        message = f"{label} raised {type(error).__name__}: {error}"
        named = UserFunctionError(message)
        with contextlib.suppress(TypeError):  # some exceptions cannot be combined with a ValueError
            named = type(UserFunctionError.__name__, (UserFunctionError, type(error)), {})(message)
        raise named from error


def checked_array(
    label: str,
    result: Any,
    axes: str,
    shape: tuple[int, ...],
    other: tuple[str, tuple[int, ...]] | None = None,
) -> Floats:
    """A function's result as float64, if it is real numbers of the right shape, or of the `other` one."""
    try:
        array = np.asarray(result)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{label} must return an array of real numbers, not {type(result).__name__}")
    if array.shape != shape and not (other and array.shape == other[1]):
        second = f", or {other[0]} = {other[1]}" if other else ""
        raise ValueError(f"{label} gave shape {array.shape}, but it must give {axes} = {shape}{second}")
    return array.astype(np.float64)


def check_range(label: str, values: Floats, least: float = -LARGEST) -> None:
    """Refuse NaN, and values outside [least, LARGEST]."""
    if not (good := (values >= least) & (values <= LARGEST)).all():
        found = values[~good][0]
        where = ", ".join(str(index) for index in np.argwhere(~good)[0])
        raise ValueError(
            f"{label} gave {'NaN' if np.isnan(found) else found} at [{where}]; "
            f"its values must be finite, from {least:g} to {LARGEST:g}"
        )
