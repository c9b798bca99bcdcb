"""Checks the arrays that a user measured or made up, so that every error names the argument at fault."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.allocation import real_array
from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.jit import leaf


class Range(NamedTuple):
    """The values that a quantity can have, and the same in words. With `whole`, they are integers."""

    low: float
    high: float
    words: str
    whole: bool = False


BITS = Range(0.0, 1e15, "a finite number of bits, 0 or more")
QUEUE = Range(0.0, math.inf, "a number of bits, 0 or more")
SECONDS = Range(0.0, 1e9, "a finite number of seconds, 0 or more")
FLAG = Range(0.0, 1.0, "True or False", whole=True)
SNR_DB = Range(-math.inf, 200.0, "in dB, from -inf up to 200")
OFFSET_DB = Range(-100.0, 100.0, "from -100 to 100 dB")


def checked(name: str, values: ArrayLike, shapes: Mapping[str, tuple[int, ...]], allowed: Range) -> Floats:
    """The values as float64, if they are in range and have one of the `shapes`, named by their axes."""
    array = real_array(values, name)
    if array.shape not in shapes.values():
        needed = " or ".join(f"{axes} = {shape}" for axes, shape in shapes.items())
        raise ValueError(f"{name} has shape {array.shape}, but it must be {needed}")
    if (index := _first_outside(array.ravel(), allowed.low, allowed.high, allowed.whole)) >= 0:
        where = str([int(i) for i in np.unravel_index(index, array.shape)]) if array.shape else ""
        found = "NaN" if np.isnan(array.flat[index]) else f"{array.flat[index]:g}"
        raise ValueError(f"{name}{where} is {found}; it must be {allowed.words}")
    return array


@leaf
def _first_outside(values: Floats, low: float, high: float, whole: bool) -> int:
    for index in range(len(values)):
        if not low <= values[index] <= high or (whole and values[index] != math.floor(values[index])):
            return index
    return -1
