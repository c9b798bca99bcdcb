"""The parts of a step's `info` that every environment has."""

from collections.abc import Mapping
from typing import Any

from rrm_env.cell.state import ARRIVED, BACKLOG, DROPPED, SERVED, UTILITY, FrameResults
from rrm_env.numerics.arrays import Floats


def info_of(per_user: Floats, power_w: Any) -> dict[str, Any]:
    """A step's `info`. `per_user` is one cell's results, (5, K), or those of many as (5, ..., K)."""
    return {
        "utility": per_user[UTILITY],
        "served_bits": per_user[SERVED],
        "arrived_bits": per_user[ARRIVED],
        "dropped_bits": per_user[DROPPED],
        "backlog_bits": per_user[BACKLOG],
        "power_w": power_w,
    }


def info_of_many(results: FrameResults) -> dict[str, Any]:
    """The same in new arrays, with the leading axis of the results."""
    return info_of(results.per_user.copy().swapaxes(0, 1), results.power_w.copy())


def row_of(arrays: Mapping[str, Any], index: int) -> dict[str, Any]:
    """One entry of each array's first axis. Single numbers become Python's own."""
    return {name: one[index].item() if one.ndim == 1 else one[index] for name, one in arrays.items()}
