"""The steps that every log goes through, whether its values are channels or the sizes of packets.

`tables_of` opens the file, `read_rows` finds the rows and their times, and `users_of` divides them.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.text import read_bytes
from rrm_env.traces import doubts, headings
from rrm_env.traces.cells import identity
from rrm_env.traces.columns import likely_channel, mentions_channel, named, with_own_times
from rrm_env.traces.formats import read_tables
from rrm_env.traces.limits import MAX_BYTES
from rrm_env.traces.options import GAPS, UNSORTED, Options, count, for_packets, give, listed
from rrm_env.traces.table import Rows, Table
from rrm_env.traces.times import read_times, time_columns
from rrm_env.traces.users import RowGroups, in_fixed_order, split_rows, steps_of_rows

_FLAGS = {"true": "1", "false": "0"}


@contextmanager
def tables_of(path: str | os.PathLike[str], options: Options, notes: list[str]) -> Iterator[list[Table]]:
    """A file's tables. Any ValueError in the block gets the file's name."""
    data = read_bytes(Path(path), MAX_BYTES)
    try:
        tables = read_tables(data, Path(path).name, options, notes)
        yield [own for table in tables for own in with_own_times(table, options)]
    except ValueError as error:
        raise ValueError(f"{path}: {for_packets(str(error)) if options.packets else error}") from None


def read_rows(
    whole: Table, value_columns: Callable[..., list[int]], options: Options, notes: list[str]
) -> Rows:
    """The wanted rows. `value_columns(table, times, options, notes)` finds the channel or the sizes."""
    table = _rows_of_quantity(_selected_rows(whole, options), options, notes)
    times = time_columns(table, options)
    values = value_columns(table, times, options, notes)
    name = table.names[values[0]] if values else ""
    if not (headings.is_uplink(name) or headings.is_downlink(name)):
        table = _downlink_rows(table, options, notes)
    if not times:
        return Rows(table, times, values, None)
    if options.time_format is None and headings.is_gap(table.names[times[0]]):
        other = f"if it is the time until the next row, {give('time_format', GAPS[1])}"
        notes.append(f"read {table.label(times[0])} as the time since the file's previous row; {other}")
        options = replace(options, time_format=GAPS[0])
    timed = whole if options.time_format in GAPS else table  # With gaps, rows that are left out count too.
    seconds = read_times(timed, times, options, notes)[np.isin(timed.rows, table.rows)]
    table, seconds = _timed_rows(table, seconds, notes)
    rows = Rows(table, times, values, seconds)
    return rows.only(np.argsort(seconds, kind="stable")) if options.time_format == UNSORTED else rows


def users_of(rows: Rows, values: Floats, options: Options, notes: list[str]) -> RowGroups:
    """Each row's user and subchannel, if nothing casts doubt on the result. `values` are in dB or bits."""
    table, free, one_column = rows.table, rows.free, len(rows.values) == 1
    clock = steps_of_rows(table, free) if rows.seconds is None else rows.seconds
    split = split_rows(table, free, clock, values * np.nan if options.packets else values, options, notes)
    if "user" in options.axis_names and not split.user_keys:
        if one_column or (options.columns_are == "subchannel" and table.lines is not None):
            in_fixed_order(split, clock, "user")
    elif options.columns_are == "subchannel" and one_column and not split.subchannel_keys:
        in_fixed_order(split, clock, "subchannel")
    doubts.check_direction(rows, split, values, options)
    doubts.check_order(rows, split, options, notes)
    doubts.note_unused_columns(rows, split, options, notes)
    return split


def _selected_rows(table: Table, options: Options) -> Table:
    """The rows that `where` selects. Numbers match as numbers, and text in any case."""
    if not len(table):
        raise ValueError("the file has no complete row")
    for name, sign, value in options.conditions:
        cells, codes = table.coded(column := named(table.names, name)[0])
        if sign == "=":
            wanted, *held = (identity(_FLAGS.get(cell.lower(), cell)) for cell in (value, *cells))
            table = table.only(np.array([one == wanted for one in held])[codes])
        else:
            table = table.only((np.less if sign == "<" else np.greater)(table.numbers(column), float(value)))
        if not len(table):
            raise ValueError(f"no row has {name}{sign}{value}; the values are {listed(cells)}")
    return table


def _downlink_rows(table: Table, options: Options, notes: list[str]) -> Table:
    """The table without its uplink rows, if some column marks rows as DL and as UL."""
    for column in (i for i in _text_columns(table) if any(map(headings.direction, table.cells(i, 5)))):
        cells, codes = table.coded(column)
        directions = [headings.direction(cell) for cell in cells]
        if "uplink" in directions and "downlink" not in directions and options.where is None:
            notes.append(f"read uplink rows as the downlink, as {table.label(column)} marks none as that")
        if {"uplink", "downlink"} <= set(directions):
            kept = np.array([direction != "uplink" for direction in directions])[codes]
            choice = f"{table.names[column] or column}={cells[directions.index('uplink')]}"
            notes.append(
                f"left out {count(int((~kept).sum()), 'uplink row')}; "
                f"to read those instead, {give('where', options.where_also(choice))}"
            )
            return table.only(kept)
    return table


def _timed_rows(table: Table, seconds: Floats, notes: list[str]) -> tuple[Table, Floats]:
    """The rows that have a time, and their times.

    In a log of several users, a time may be written only in its first row, as merged cells leave it.
    """
    timed = ~np.isnan(seconds)
    if timed.all():
        return table, seconds
    untimed = count(int((~timed).sum()), "row")
    keys = (i for i, name in enumerate(table.names) if headings.is_identifier(name))
    if timed[0] and timed.mean() <= 0.6 and any(len(table.coded(column)[0]) > 1 for column in keys):
        notes.append(f"gave {untimed} with no time that of the row above")
        return table, seconds[timed][np.cumsum(timed) - 1]
    notes.append(f"skipped {untimed} with no time")
    return table.only(timed), seconds[timed]


def _rows_of_quantity(table: Table, options: Options, notes: list[str]) -> Table:
    """In a table with a row for each named value, such as "0.1,sinr,20", the rows of the channel.

    The channel is chosen from these names by the rules for column names. The values' column takes its name.
    """
    values = [i for i, name in enumerate(table.names) if headings.words(name) in (["value"], ["val"])]
    if len(values) != 1 or table.channel or any(map(headings.quantity, table.names)):
        return table
    if options.column is not None and mentions_channel(table.names, options):
        options = replace(options, column=None)
    elif options.column is not None and str(options.column).isdigit():
        return table
    columns = [column for column in _text_columns(table) if column != values[0]]
    for column in sorted(columns, key=lambda column: table.names[column] != "name"):
        names, codes = table.coded(column)
        recorded = any(":" in name for name in names) and table.names[column] == "name"  # by OMNeT++
        names = [name.removesuffix(":vector") for name in names]
        wanted = options.column and str(options.column).removesuffix(":vector")
        if recorded or mentions_channel(names, replace(options, column=wanted)):
            chosen = (
                named(names, wanted) if wanted else likely_channel(names, range(len(names)), options, notes)
            )
            renamed = [names[chosen[0]] if i == values[0] else name for i, name in enumerate(table.names)]
            if len(chosen) > 1 and not headings.user_of(renamed[values[0]])[1]:
                renamed[column] = "subchannel"  # the names differ only in their subchannel number
            return replace(table, names=renamed, channel=values).only(np.isin(codes, chosen))
    return table


def _text_columns(table: Table) -> list[int]:
    """The columns whose first cell holds a word."""
    return [i for i in range(len(table.names)) if isinstance(identity(table.cells(i, 1)[0]), str)]
