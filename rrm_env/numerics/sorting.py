"""Sorting inside kernels."""

import numpy as np

from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import kernel


@kernel
def argsort_descending(keys: Floats) -> Ints:
    """A stable argsort, largest first. Shellsort compiles in a fraction of np.argsort's time."""
    order = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        order[i] = i
    gap = 1
    while gap < len(keys) // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, len(keys)):
            item, j = order[i], i
            while j >= gap and (keys[order[j - gap]], item) < (keys[item], order[j - gap]):
                order[j] = order[j - gap]
                j -= gap
            order[j] = item
        gap //= 3
    return order
