"""Reads NumPy's files, and lays out named arrays as tables."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rrm_env.numerics.arrays import Array
from rrm_env.traces import headings
from rrm_env.traces.columns import likely_channel, named
from rrm_env.traces.limits import check_columns, check_users, check_values, reading
from rrm_env.traces.options import AXES, Options, give, is_none, listed
from rrm_env.traces.table import Table, table_of

_MOST_SUBCHANNELS = 275  # the resource blocks of an NR carrier
_INDICES = re.compile(r"[\d\s,-]+")


def read_numpy(data: bytes, notes: list[str]) -> dict[str, Array]:
    """The arrays of an `.npy` or `.npz` file by name. A structured array's fields count as arrays."""
    arrays: dict[str, Array] = {}
    pickled = []
    with reading("NumPy file"):
        archive = None if data.startswith(b"\x93NUMPY") else np.load(io.BytesIO(data), allow_pickle=False)
        names = [""] if archive is None else archive.files
        for name in names:
            try:
                array = np.load(io.BytesIO(data), allow_pickle=False) if archive is None else archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name)
                continue
            if isinstance(array, np.ndarray):
                fields = array.dtype.names or ()
                arrays |= {f"{field}": array[field] for field in fields} if fields else {name: array}
    if pickled and not any(array.size > 1 for array in arrays.values()):
        raise ValueError(
            "the file holds Python objects, and opening those can run code; save arrays of numbers instead"
        )
    if pickled:
        notes.append(f"did not open {listed(pickled)}, as opening Python objects can run code")
    return arrays


def as_tables(variables: dict[str, Array], options: Options, notes: list[str]) -> list[Table]:
    """One table if the channel is in vectors of equal length, and otherwise one for each of its arrays."""
    if options.packets:
        raise ValueError("a packet log must be a table; pass these arrays to PacketTrace(time_s, bits)")
    empty = [name for name, array in variables.items() if headings.quantity(name) and not array.size]
    least_size = 2 if len(variables) > 1 else 1  # beside other arrays, a single number is a setting
    variables = {
        name: array.ravel() if max(array.shape) == array.size and not options.axes else array
        for name, array in variables.items()
        if array.size >= least_size and array.ndim and array.itemsize and array.dtype.kind != "V"
    }
    check_values(sum(array.size for array in variables.values()))
    chosen = _choose(variables, options, notes)
    for name in chosen:
        if empty and not (headings.quantity(name) or _names_array(options)):
            raise ValueError(f"{empty[0]!r} is empty; if {name!r} holds the channel, {give('column', name)}")
        if variables[name].dtype.kind == "c":
            raise ValueError("the array is complex, so it is no SNR; save abs(h)**2 * power / noise instead")
    vectors = {name: _as_column(array) for name, array in variables.items() if array.ndim == 1}
    own_times = any(_is_time(name, options) and headings.user_of(name)[1] for name in vectors)
    if {variables[name].shape for name in chosen} == {(variables[chosen[0]].size,)} and not own_times:
        return [_table({name: vectors[name] for name in chosen}, vectors, options)]
    tables = [table for name in chosen for table in _tables(name, variables[name], vectors, options)]
    check_users(len(tables))
    return tables if len(tables) > 1 else [replace(tables[0], title="")]


def transposed(table: Table, options: Options) -> Table:
    """Transpose a table of text that has one column for each time."""
    if not table.bare or len(options.axis_names) != 2:
        raise ValueError(f"axes={options.axes!r} fits only a table of numbers with no header, or an array")
    rows = ((1, table.cells(column)) for column in range(len(table.names)))
    return replace(table_of([""] * len(table), rows), lines=None) if len(table) else table


def _names_array(options: Options) -> bool:
    """Whether `column` chooses an array by its name, rather than an array's columns by their indices."""
    return options.column is not None and not _INDICES.fullmatch(str(options.column))


def _choose(variables: dict[str, Array], options: Options, notes: list[str]) -> list[str]:
    """The names of the arrays that hold the channel."""
    names = [name for name, array in variables.items() if array.dtype.kind in "iufc"]
    if _names_array(options):
        return [names[index] for index in named(names, str(options.column))]
    names = [name for name in names if not _is_time(name, options)]
    if not names:
        raise ValueError("the file holds no array of numbers that could be a channel")
    if len(names) == 1 and not headings.is_uplink(names[0]):
        return names
    return [names[index] for index in likely_channel(names, range(len(names)), options, notes)]


def _is_time(name: str, options: Options) -> bool:
    return name == options.time_column or headings.is_time(_short(name))


def _short(name: str) -> str:
    """A vector's name without the struct that holds it, and for a vector of times, without its user."""
    name = name.rpartition(".")[2]
    return headings.user_of(name)[0] if headings.is_time_of_user(name) else name


def _as_column(vector: Array) -> Array:
    """A vector as a table's column. Dates, durations and bytes become text."""
    with reading("array"):
        if vector.dtype.kind == "m":
            return np.char.add((vector / np.timedelta64(1, "s")).astype(str), " s")
        if vector.dtype.kind in "MSU":
            vector = vector.astype(str)
            # Decoding raises an error for invalid characters, which NumPy does not check for.
            vector.astype(vector.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
        return vector


def _tables(name: str, array: Array, vectors: dict[str, Array], options: Options) -> Iterator[Table]:
    """The table of an array, or of each user in an array of three axes."""
    axes = _axes(array, vectors, options)
    array = array.transpose([axes.index(axis) for axis in AXES if axis in axes])
    # Another user's vectors, or another array of the channel, say nothing about this one's rows.
    user = headings.user_of(name)[1]
    vectors = {
        other: vector
        for other, vector in vectors.items()
        if headings.user_of(other)[1] in ("", user) and not headings.quantity(other)
    }
    # Also leave out the vectors that label its other axes, even if they are as long as its rows.
    labels = [headings.is_user, headings.is_rnti] if "user" in axes else []
    if "subchannel" in axes:
        labels.append(headings.may_be_subchannel)
    vectors = {other: v for other, v in vectors.items() if not any(label(_short(other)) for label in labels)}
    if array.ndim == 1:
        yield replace(_table({name: array}, vectors, options), title=name)
        return
    check_columns(array.shape[-1], remedy="give each time a row")
    check_users(array.shape[1] if array.ndim == 3 else 1, remedy="check the order of axes")
    per_user = array.swapaxes(0, 1) if array.ndim == 3 else [array]
    for index, values in enumerate(per_user):
        columns = {f"{name}[{column}]": vector for column, vector in enumerate(values.T)}
        title = f"{name} user {index}".strip() if array.ndim == 3 else name
        yield replace(_table(columns, vectors, options), title=title)


def _axes(array: Array, vectors: dict[str, Array], options: Options) -> list[str]:
    """What each axis of an array is."""
    shape = array.shape
    if options.axes:
        if len(options.axis_names) != array.ndim:
            raise ValueError(f"axes={options.axes!r} does not fit an array of the shape {shape}")
        return options.axis_names
    if array.ndim > 3:
        raise ValueError(f"an array of the shape {shape} has more axes than time, user and subchannel")
    lengths = {len(vector) for name, vector in vectors.items() if _is_time(name, options)}
    timed = [axis for axis, length in enumerate(shape) if length in lengths]
    if array.ndim == 1 or (array.ndim == 2 and timed[:1] == [0]):
        return ["time", "subchannel"][: array.ndim]
    if array.ndim == 2 and not timed and shape[1] <= max(_MOST_SUBCHANNELS, 10 * shape[0]):
        return ["time", "subchannel"]
    guesses = []
    for others in (["user", "subchannel"], ["subchannel", "user"]):
        others = others[: array.ndim - 1]
        others.insert(timed[0] if timed else int(np.argmax(shape)), "time")
        guesses.append(",".join(others))
    raise ValueError(
        f"nothing says what the axes of the array's shape {shape} are; name them in their order: "
        f"{give('axes', *guesses)}"
    )


def _table(channel: dict[str, Array], vectors: dict[str, Array], options: Options) -> Table:
    """The columns of the channel, and then the file's other vectors of their length, such as the times."""
    rows = len(next(iter(channel.values())))
    others = {name: vector for name, vector in vectors.items() if name not in channel and len(vector) == rows}
    timed = [name for name in vectors if _is_time(name, options)]
    if timed and not set(timed) & set(others) and not is_none(options.time_column):
        raise ValueError(
            f"{timed[0]!r} has {len(vectors[timed[0]])} times, but the channel has {rows}; "
            f"to do without them, {give('time_column', 'none')} and {give('period_s')}"
        )
    names = [*channel, *(name if name == options.time_column else _short(name) for name in others)]
    if not others and not any(headings.quantity(name) or headings.user_of(name)[1] for name in names):
        names = [name if headings.stated_unit(name) else "" for name in names]
    settled = options.column is None or _names_array(options)
    columns = [*channel.values(), *others.values()]
    return Table(names, columns, None, np.arange(rows), channel=range(len(channel)) if settled else ())
