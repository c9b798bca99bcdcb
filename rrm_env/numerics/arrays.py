"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rrm_env.numerics.interpreter import INTERPRETED

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

# A structured array, and one element of it. Compiled code reads their fields as attributes.
Records: TypeAlias = Any
Record: TypeAlias = Any


def record_type(**fields: Any) -> np.dtype[np.void]:
    """An aligned structured dtype with the given fields, in order.

    Interpreted kernels read the fields as attributes of `np.record`, so none may have one of its own names.
    """
    if taken := [name for name in fields if hasattr(np.record, name)]:
        raise ValueError(f"a record's field cannot be named {taken[0]!r}, which is an attribute of np.record")
    plain = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, plain)) if INTERPRETED else plain


def assign(records: Records, **fields: object) -> None:
    """Set fields of a structured array by their names."""
    for name, field in fields.items():
        records[name] = field
