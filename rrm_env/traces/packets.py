"""`read_packets`: from a log of packets' times and sizes to `PacketTrace`s."""

import os
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats
from rrm_env.text import read_bytes
from rrm_env.traces import headings
from rrm_env.traces.cells import is_missing, numeral, shown_mark
from rrm_env.traces.columns import named, time_columns
from rrm_env.traces.formats import read_tables
from rrm_env.traces.options import Options, count, listed, without_flags
from rrm_env.traces.rows import selected_rows
from rrm_env.traces.table import Table
from rrm_env.traces.times import read_times
from rrm_env.traces.trace import MAX_BYTES

_BITS = {"bits": 1.0, "bytes": 8.0}
_MOST_BITS = 1e12
_WITH_UNIT = re.compile(r"(.*\d)\s*(B|[Bb]ytes?|[Bb]its?)")


@dataclass(frozen=True, eq=False)
class PacketTrace:
    """One flow's packets, sorted by time. It keeps read-only copies of the arrays that it is given.

    Attributes:
        time_s: (packets,) arrival times in seconds. At least two must differ.
        bits: (packets,) sizes in bits, from 1 up.
        name: What messages and results call it.
        notes: What the reader skipped, sorted or assumed.
    """

    time_s: Floats
    bits: Floats
    name: str = "packets"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        time_s, bits = np.array(self.time_s, np.float64), np.array(self.bits, np.float64)
        if time_s.ndim != 1 or time_s.shape != bits.shape:
            raise ValueError(f"time_s and bits must both be (packets,), not {time_s.shape} and {bits.shape}")
        if not (np.isfinite(time_s).all() and ((bits >= 1) & (bits <= _MOST_BITS)).all()):
            raise ValueError(f"time_s must be finite, and bits from 1 to {_MOST_BITS:g}")
        if len(np.unique(time_s)) < 2:
            raise ValueError(f"{self.name} needs packets at two or more times, to have an arrival rate")
        order = np.argsort(time_s, kind="stable")
        for name, values in (("time_s", time_s[order]), ("bits", bits[order])):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @cached_property
    def duration_s(self) -> float:
        """The length of one loop of a replay: from the first packet to the last, and one mean gap more."""
        times = np.count_nonzero(np.diff(self.time_s)) + 1
        return float((self.time_s[-1] - self.time_s[0]) * times / (times - 1))

    def arrived_by(self, time_s: Floats) -> Floats:
        """The packets and bits, (2, times), of a looped replay before each of some times since its start."""
        loops, within_s = np.divmod(time_s, self.duration_s)
        packets = np.searchsorted(self.time_s, self.time_s[0] + within_s)
        return np.array(
            [loops * len(self.bits) + packets, loops * self._total_bits[-1] + self._total_bits[packets]]
        )

    @cached_property
    def _total_bits(self) -> Floats:
        return np.concatenate([[0.0], self.bits.cumsum()])

    def __eq__(self, other: object) -> bool:
        """Traces are equal when they hold the same packets, whatever their names and notes."""
        if not isinstance(other, PacketTrace):
            return NotImplemented
        return np.array_equal(self.time_s, other.time_s) and np.array_equal(self.bits, other.bits)

    def __hash__(self) -> int:
        return hash((len(self.bits), self.bits[0]))


def read_packets(
    path: str | os.PathLike[str],
    *,
    size_column: str | int | None = None,
    size_unit: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    where: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[PacketTrace]:
    """Read a table with a row for each packet, such as Wireshark's CSV export.

    It returns one trace, or one for each value of a column of users or flows. A log that can be read in
    several ways raises a ValueError that names the option to give.

    Args:
        path: A text table (perhaps gzipped) or an Excel workbook, with or without a header.
        size_column: The sizes' name, or index from 0. By default the column named like "size", "length" or
            "bytes", or the second of a file that has two columns and no header.
        size_unit: "bytes" or "bits". By default what the header says, else bytes, with a warning.
        time_column: The times' name or index. By default the column named like "time", or the first.
        time_unit: The unit of numeric times: "s", "ms", "us", "ns", "min", "h" or "day".
        time_format: A `strptime` format for the times.
        where: The rows to keep, like "direction=down".
        decimal: The decimal mark, "." or ",".
        encoding: The file's encoding, if it has no byte-order mark.
    """
    if size_unit is not None and size_unit not in _BITS:
        raise ValueError(unknown("size_unit", size_unit, _BITS))
    options = Options(
        column=size_column,
        time_column=time_column,
        time_unit=time_unit,
        time_format=time_format,
        where=where,
        decimal=decimal,
        encoding=encoding,
        needs_times=True,
    )
    data = read_bytes(Path(path), MAX_BYTES)
    try:
        return _read(data, Path(path).name, options, size_unit)
    except ValueError as error:
        raise ValueError(f"{path}: {without_flags(str(error))}") from None


def _read(data: bytes, name: str, options: Options, size_unit: str | None) -> list[PacketTrace]:
    notes: list[str] = []
    table = selected_rows(read_tables(data, name, options, notes)[0], options)
    times, sizes = _columns(table, options)
    time_s = read_times(table, times, options, notes)
    bits = _read_bits(table, sizes, options, size_unit, name)
    known = ~np.isnan(time_s) & (bits > 0)
    if skipped := int((~known).sum()):
        notes.append(f"skipped {count(skipped, 'row')} with no time or no size")
    if not known.any():
        raise ValueError("no row has both a time and a size")

    keys = [i for i, heading in enumerate(table.names) if headings.is_flow_key(heading)]
    flows: dict[tuple[str, ...], list[int]] = {}
    cells = [table.cells(column) for column in keys]
    for row in np.flatnonzero(known).tolist():
        flows.setdefault(tuple(column[row] for column in cells), []).append(row)
    if len(flows) > 1:
        notes.append(f"read {len(flows)} flows, by {listed([table.names[i] for i in keys])}")
    if any((np.diff(time_s[rows]) < 0).any() for rows in flows.values()):
        notes.append("sorted the packets by time")
    remarks, first_s = tuple(map(without_flags, notes)), time_s[known].min()
    return [
        PacketTrace(
            time_s[rows] - first_s,
            bits[rows],
            name if len(flows) == 1 else f"{name} {' '.join(key)}",
            remarks if index == 0 else (),
        )
        for index, (key, rows) in enumerate(flows.items())
    ]


def _columns(table: Table, options: Options) -> tuple[list[int], int]:
    """The columns of the time (a date may have one of its own), and the column of the size."""
    times = time_columns(table, options)
    if not times and options.time_column is None:
        arrivals = [i for i, name in enumerate(table.names) if headings.is_arrival_time(name)]
        times = arrivals if len(arrivals) == 1 else []
    if options.column is not None:
        sizes = named(table.names, options.column)
    else:
        sizes = [i for i, name in enumerate(table.names) if headings.is_size(name) and i not in times]
    if table.bare and len(table.names) == 2:
        sizes = sizes or [0 if times == [1] else 1]
        times = times or [1 - sizes[0]]
    choices = f"{listed(table.names)}" if not table.bare else f"0 to {len(table.names) - 1}"
    if not times:
        raise ValueError(f"no column is known to hold the packets' times; give time_column, from {choices}")
    if len(sizes) != 1:
        found = "several columns could" if sizes else "no column is known to"
        raise ValueError(f"{found} hold the packets' sizes; give size_column, from {choices}")
    if sizes[0] in times:
        raise ValueError(
            f"{table.label(sizes[0])} cannot be both the time and the size; columns count from 0"
        )
    return times, sizes[0]


def _read_bits(table: Table, column: int, options: Options, unit: str | None, name: str) -> Floats:
    """Each row's size in bits, and 0 where it is missing."""
    cells = table.cells(column)
    suffixes = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    numbers = [suffix[1] if suffix else cell for cell, suffix in zip(cells, suffixes, strict=True)]
    unit = unit or headings.size_unit(table.names[column])
    decimal = options.decimal or _decimal_mark(numbers)
    bits, assumed = np.zeros(len(cells)), False
    for row, (number, suffix) in enumerate(zip(numbers, suffixes, strict=True)):
        if not is_missing(number):
            own = headings.size_unit(suffix[2]) if suffix else unit
            bits[row] = float(numeral(number, decimal) or "nan") * _BITS[own or "bytes"]
            assumed = assumed or own is None
            if not (bits[row] == 0 or 1 <= bits[row] <= _MOST_BITS):
                raise ValueError(
                    f"{table.place(row)}, {table.label(column)}: {cells[row][:40]!r} is not a packet's size"
                )
    if assumed:
        warnings.warn(
            f"{name}: {table.label(column)} states no unit, and is read as bytes; "
            "give size_unit='bytes' or 'bits'",
            stacklevel=4,
        )
    return bits


def _decimal_mark(sizes: list[str]) -> str:
    """Find the decimal mark with which all sizes are whole numbers: "1,500" and "1.500" are both 1500."""
    readings = {}
    for mark in ".,":
        numbers = [numeral(size, mark) for size in sizes if not is_missing(size)]
        if all(number is not None and float(number).is_integer() for number in numbers):
            readings[mark] = [float(number or 0) for number in numbers]
    if len(readings) == 2 and readings["."] != readings[","]:
        doubtful = next(size for size in sizes if numeral(size, ".") != numeral(size, ","))
        raise ValueError(
            f"the mark in {doubtful!r} may be for decimals or for thousands; give decimal='.' or ','"
        )
    return next(iter(readings), None) or next(filter(None, map(shown_mark, sizes)), ".")
