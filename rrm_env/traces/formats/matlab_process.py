"""A script that turns a MATLAB file on its standard input into an `.npz` file on its standard output.

Its argument is the most bytes that the file may expand to. It imports nothing of the package, to start fast.
A variable that cannot be read becomes an array with no axes.
"""

import contextlib
import io
import struct
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

TOO_LARGE = 3  # the exit status
_MOST_MEMORY = 4 * 2**30
_COMPRESSED = 15  # the type of a data element in format 5

Variables = Iterator[tuple[str, Any]]


def _check_compressed(data: bytes, limit: int) -> None:
    """Exit if the variables of a format 5 file expand to more than `limit` bytes."""
    tag, at = "<II" if data[126:128] == b"IM" else ">II", 128
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(tag, data, at)
        if kind == _COMPRESSED:
            limit -= len(zlib.decompressobj().decompress(data[at + 8 : at + 8 + size], limit + 1))
            if limit < 0:
                sys.exit(TOO_LARGE)
        at += 8 + size


def _arrays_in(name: str, value: Any) -> Variables:
    """The arrays in a value of `loadmat`.

    A cell or struct array of single numbers or words is a vector. Otherwise each element is one user's data.
    """
    if not isinstance(value, np.ndarray) or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        yield name, None
        return
    if value.dtype.kind not in "OV":
        yield name, value
        return
    for field in value.dtype.names or [""]:
        elements = list((value[field] if field else value).flat)
        suffix = f".{field}" if field else ""
        single = (
            isinstance(one, np.ndarray) and one.size == 1 and one.dtype.kind in "biufU" for one in elements
        )
        if all(single):
            yield name + suffix, np.array([one.item() for one in elements])
            continue
        for index, element in enumerate(elements, 1):
            user = f" user{index}" if len(elements) > 1 else ""
            yield from _arrays_in(name + user + suffix, element)


def _from_hdf5(data: bytes, limit: int) -> Variables:
    """The arrays of format 7.3, which is HDF5 with reversed axes. Links to other files are not followed."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        found: list[tuple[str, Any]] = []
        file.visititems(lambda name, item: found.append((name, item)))
        for name, item in found:
            label, marks = name.replace("/", "."), item.attrs
            if name[0] == "#" or marks.get("MATLAB_class") == b"char" or "MATLAB_sparse" in item.parent.attrs:
                continue
            is_array = isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)
            if {"MATLAB_object_decode", "MATLAB_sparse"} & set(marks) or (is_array and item.dtype == object):
                yield label, None
            elif is_array and marks.get("MATLAB_empty"):  # whose values are its dimensions
                yield label, np.zeros(0)
            elif is_array and item.shape:
                chunk = np.prod(item.chunks or 0, dtype=float) * item.dtype.itemsize
                if (limit := limit - item.nbytes) < 0 or chunk > _MOST_MEMORY / 16:
                    sys.exit(TOO_LARGE)
                array = item[()].T if data.startswith(b"MATLAB") else item[()]
                yield (
                    label,
                    array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array,
                )


def _variables(data: bytes, limit: int) -> Variables:
    if b"\x89HDF" in (data[:4], data[512:516]):
        yield from _from_hdf5(data, limit)
        return
    from scipy.io import loadmat

    if data.startswith(b"MATLAB"):
        _check_compressed(data, limit)
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            yield from _arrays_in(name, value)


def main() -> None:
    """Convert the MATLAB file on standard input to an `.npz` file on standard output."""
    warnings.simplefilter("ignore")
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    converted = io.BytesIO()
    with zipfile.ZipFile(converted, "w") as archive:
        for name, array in _variables(sys.stdin.buffer.read(), int(sys.argv[1])):
            if array is None or array.dtype.kind in "biufcU":
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, 0 if array is None else np.atleast_1d(array), allow_pickle=False)
    sys.stdout.buffer.write(converted.getvalue())


if __name__ == "__main__":
    main()
