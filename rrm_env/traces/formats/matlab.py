"""Reads MATLAB's files, in a process of their own.

SciPy's and HDF5's readers are compiled, and a damaged file can crash them or keep them busy for ever.
"""

import os
import subprocess
import sys
from pathlib import Path

from rrm_env.numerics.arrays import Array
from rrm_env.traces.columns import mentions_channel
from rrm_env.traces.formats.arrays import read_numpy
from rrm_env.traces.limits import MAX_BYTES, check_expanded
from rrm_env.traces.options import Options, listed

_TIMEOUT_S = 30
_TOO_LARGE = 3  # an exit status of `matlab_process.py`


def is_matlab(data: bytes, name: str) -> bool:
    """Whether a file is MATLAB's, or other HDF5. Format 4 has no signature, and begins with integers."""
    marked = data.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in data[:520]
    return marked or (name.lower().endswith(".mat") and data[:4].count(0) >= 3 and b"\0\0\0" in data[4:12])


def read_matlab(data: bytes, options: Options, notes: list[str]) -> dict[str, Array]:
    """The arrays by name, with axes of length 1 only if `axes` names them. Structs and cells are opened."""
    script = Path(__file__).with_name("matlab_process.py")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", script, str(MAX_BYTES)],
            input=data,
            capture_output=True,
            timeout=_TIMEOUT_S,
            env=environment,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"this MATLAB file is damaged (it was not read after {_TIMEOUT_S} s)") from None
    if done.returncode == _TOO_LARGE:
        check_expanded(MAX_BYTES + 1)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:120]
        raise ValueError(f"this MATLAB file is damaged or cut short ({said or 'it crashed the reader'})")
    variables = read_numpy(done.stdout, [])
    unread = [name for name, array in variables.items() if not array.ndim]
    variables = {
        name: _fitted(array, len(options.axis_names)) for name, array in variables.items() if array.ndim
    }
    cause = (
        f"{listed(unread)} cannot be read: save objects, tables and sparse arrays as plain arrays or as CSV"
    )
    if all(array.dtype.kind == "U" for array in variables.values()):
        raise ValueError("the file holds no numeric array" + f"; {cause}" * bool(unread))
    if mentions_channel(unread, options) and not mentions_channel(list(variables), options):
        raise ValueError(cause)
    notes += [cause] * bool(unread)
    return variables


def _fitted(array: Array, axes: int) -> Array:
    """MATLAB gives a vector two axes, and drops the last axes of any array if their length is 1."""
    keeps = array.ndim <= axes and array.squeeze().ndim > 1
    return array.reshape(array.shape + (1,) * (axes - array.ndim)) if keeps else array.squeeze()
