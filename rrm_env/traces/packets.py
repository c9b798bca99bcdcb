"""From the rows of a packet log to its flows."""

import os
import re
from pathlib import Path

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.logs import MOST_PACKET_BITS, PacketTrace
from rrm_env.traces import headings
from rrm_env.traces.cells import is_missing, numeral, shown_mark
from rrm_env.traces.columns import named, selector
from rrm_env.traces.log import read_rows, tables_of, users_of
from rrm_env.traces.options import BITS, Options, count, for_packets, give, listed
from rrm_env.traces.table import Table

_WITH_UNIT = re.compile(r"(.*\d)\s*(B|[Bb]ytes?|[Bb]its?)")


def read_flows(path: str | os.PathLike[str], options: Options) -> list[PacketTrace]:
    """Every flow in a log, in the order of their first rows."""
    notes: list[str] = []
    with tables_of(path, options, notes) as (table, *_):
        rows = read_rows(table, _size_columns, options, notes)
        bits = _read_bits(rows.table, rows.values, options, notes)
        if not bits.all():
            notes.append(f"skipped {count(int((bits == 0).sum()), 'row')} with no size")
        rows, bits = rows.only(bits > 0), bits[bits > 0]
        table, seconds = rows.table, rows.seconds
        if seconds is None or not len(bits):
            raise ValueError("no row has both a time and a size")
        split = users_of(rows, bits, options, notes)
        flows = sorted(split.users(), key=lambda own: own[0])
        labels = [" ".join(split.conditions(table, own)) for own in flows]
        if len(flows) > 1:
            notes.append(f"read {len(flows)} flows, by {listed([table.names[i] for i in split.user_keys])}")
        if any((np.diff(seconds[own]) < 0).any() for own in flows):
            notes.append("sorted the packets by time")
        lone = [label for label, own in zip(labels, flows, strict=True) if not np.ptp(seconds[own])]
        if len(lone) == len(flows):
            raise ValueError("a flow needs packets at two or more times, to have an arrival rate")
        if lone:
            notes.append(f"left out {count(len(lone), 'flow')} with only one time: {listed(lone)}")
    traces = []
    for label, own in ((label, own) for label, own in zip(labels, flows, strict=True) if label not in lone):
        gbps, said = bits[own].sum() / np.ptp(seconds[own]) / 1e9, tuple(map(for_packets, notes))
        if gbps > 1:
            said += (f"its rate is {gbps:.3g} Gbit/s, more than a cell gives a user; check the units",)
        name = f"{Path(path).name} {label.partition('=')[2] if label.count('=') == 1 else label}".strip()
        traces.append(PacketTrace(seconds[own] - seconds.min(), bits[own], name, said))
    return traces


def _size_columns(table: Table, times: list[int], options: Options, notes: list[str]) -> list[int]:
    """The column of the sizes, or none if `size_bits` gives them."""
    others = [i for i, name in enumerate(table.names) if i not in times and not headings.is_identifier(name)]
    if options.size_bits:
        return []
    if options.column is not None:
        sizes = named(table.names, options.column)
    else:
        sizes = others if table.bare else [i for i in others if headings.is_size(table.names[i])]
    if len(sizes) != 1:
        choices = [selector(table.names, [i]) for i in sizes or others if (table.numbers(i) > 0).any()]
        remedies = [give("size_column", *choices[:12])] * bool(choices)
        remedies.append(f"for one size for all packets, {give('size_bits')}")
        found = "several columns could" if sizes else "no column is known to"
        raise ValueError(f"{found} hold the packets' sizes; {'; '.join(remedies)}")
    if sizes[0] in times:
        raise ValueError(f"{table.label(sizes[0])} cannot be both time and size; columns count from 0")
    return sizes


def _read_bits(table: Table, columns: list[int], options: Options, notes: list[str]) -> Floats:
    """Each row's size in bits, and 0 where it is missing."""
    if not columns:
        return np.full(len(table), options.size_bits, float)
    (cells, codes), label, name = table.coded(columns[0]), table.label(columns[0]), table.names[columns[0]]
    parts = [found.groups() if (found := _WITH_UNIT.fullmatch(cell)) else (cell, "") for cell in cells]
    unit, factor = options.size_unit or headings.size_unit(name), headings.size_factor(name)
    given = [number for number, _ in parts if not is_missing(number)]
    decimal = options.decimal or (table.decimal_mark(given) if factor > 1 else _decimal_mark(given))
    sizes = [0.0 if is_missing(number) else float(numeral(number, decimal) or "nan") for number, _ in parts]
    units = [headings.size_unit(own) or unit for _, own in parts]
    bits: Floats = factor * (np.array(sizes) * [BITS[own or "bytes"] for own in units])[codes]
    bad, remedy = (bits != 0) & ~((abs(bits) >= 1) & (abs(bits) <= MOST_PACKET_BITS)), ""
    if not bad.any() and bits.min() < 0 and (bits.max() > 0 or options.where is None):
        ways = [options.where_also(f"{selector(table.names, columns)}{sign}0") for sign in "<>"]
        totals = f"{-bits[bits < 0].sum() / 8:,.0f} and {bits[bits > 0].sum() / 8:,.0f} bytes"
        bad, remedy = bits < 0, f". If its sign is the direction ({totals}), {give('where', *ways)}"
    if bad.any():
        cell = cells[codes[row := int(bad.argmax())]][:40]
        raise ValueError(f"{table.place(row)}, {label}: {cell!r} is not a packet's size{remedy}")
    if any(size and not own for size, own in zip(sizes, units, strict=True)):
        options.warn(f"{label} has no unit, and is read as bytes; {give('size_unit', *BITS)}", notes)
    return abs(bits)


def _decimal_mark(sizes: list[str]) -> str:
    """Find the decimal mark with which all sizes are whole numbers: "1,500" and "1.500" are both 1500."""
    readings = {mark: [float(numeral(size, mark) or "nan") for size in sizes] for mark in ".,"}
    whole = [mark for mark, numbers in readings.items() if all(map(float.is_integer, numbers))]
    if len(whole) == 2 and readings["."] != readings[","]:
        doubtful = next(size for size in sizes if numeral(size, ".") != numeral(size, ","))
        raise ValueError(f"{doubtful!r} may have decimals or thousands; {give('decimal', *'.,')}")
    return next(iter(whole), None) or next(filter(None, map(shown_mark, sizes)), ".")
