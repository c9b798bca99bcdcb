"""Keeps finished units of work on disk, so that an interrupted benchmark resumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rrm_env.files import read_arrays, write_arrays
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.study.episodes import Episodes

DAMAGED = (OSError, ValueError, KeyError, TypeError)
MAX_BYTES = 2**36


class Store:
    """Saves each unit's outcome in a file that is named by its key. A damaged file counts as missing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str) -> Episodes | Floats | None:
        """The saved outcome, if there is one."""
        try:
            arrays = read_arrays(self._folder / f"{key}.npz", MAX_BYTES)
            return arrays["bound"] if "bound" in arrays else from_arrays(arrays)
        except DAMAGED:
            return None

    def put(self, key: str, outcome: Episodes | Floats) -> None:
        """Save an outcome."""
        arrays = to_arrays(outcome) if isinstance(outcome, Episodes) else {"bound": outcome}
        write_arrays(self._folder / f"{key}.npz", arrays)


def to_arrays(episodes: Episodes) -> dict[str, Array]:
    """Episodes as named arrays."""
    metrics = episodes.metrics
    return {**vars(episodes), "metrics": np.array(list(metrics.values())), "names": np.array(list(metrics))}


def from_arrays(arrays: Mapping[str, Array]) -> Episodes:
    """The inverse of `to_arrays`."""
    fields: dict[str, Any] = dict(arrays)
    fields["metrics"] = dict(zip(fields.pop("names").tolist(), fields["metrics"], strict=True))
    return Episodes(**fields)
