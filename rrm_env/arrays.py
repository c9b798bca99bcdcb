"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

# A structured array, and one element of it. Compiled code reads their fields as attributes.
Records: TypeAlias = Any
Record: TypeAlias = Any


def record_type(**fields: Any) -> np.dtype[np.void]:
    """An aligned structured dtype with the given fields, in order."""
    return np.dtype(list(fields.items()), align=True)
