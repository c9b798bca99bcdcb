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
from rrm_env.traces.columns import time_columns, with_own_times
from rrm_env.traces.formats import read_tables
from rrm_env.traces.limits import MAX_BYTES
from rrm_env.traces.options import GAPS, UNSORTED, Options, for_packets, give
from rrm_env.traces.rows import downlink_rows, rows_of_quantity, selected_rows, timed_rows
from rrm_env.traces.table import Rows, Table
from rrm_env.traces.times import read_times
from rrm_env.traces.users import RowGroups, in_fixed_order, split_rows, steps_of_rows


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
    table = rows_of_quantity(selected_rows(whole, options), options, notes)
    times = time_columns(table, options)
    values = value_columns(table, times, options, notes)
    if not any(
        headings.is_uplink(table.names[i]) or headings.is_downlink(table.names[i]) for i in values[:1]
    ):
        table = downlink_rows(table, options, notes)
    if not times:
        return Rows(table, times, values, None)
    if options.time_format is None and headings.is_gap(table.names[times[0]]):
        other = f"if it is the time until the next row, {give('time_format', GAPS[1])}"
        notes.append(f"read {table.label(times[0])} as the time since the file's previous row; {other}")
        options = replace(options, time_format=GAPS[0])
    if options.time_format in GAPS:  # The rows that are left out take time too.
        seconds = read_times(whole, times, options, notes)[table.rows]
    else:
        seconds = read_times(table, times, options, notes)
    table, seconds = timed_rows(table, seconds, notes)
    rows = Rows(table, times, values, seconds)
    return rows.only(np.argsort(seconds, kind="stable")) if options.time_format == UNSORTED else rows


def users_of(rows: Rows, values: Floats, options: Options, notes: list[str]) -> RowGroups:
    """Each row's user and subchannel, if nothing casts doubt on the result. `values` are in dB or bits."""
    table, free, one_column = rows.table, rows.free, len(rows.values) == 1
    doubts.check_direction(rows, values, options)
    clock = steps_of_rows(table, free) if rows.seconds is None else rows.seconds
    split = split_rows(table, free, clock, values * np.nan if options.packets else values, options, notes)
    if "user" in options.axis_names and not split.user_keys:
        if one_column or (options.columns_are == "subchannel" and table.lines is not None):
            in_fixed_order(split, clock, "user")
    elif options.columns_are == "subchannel" and one_column and not split.subchannel_keys:
        in_fixed_order(split, clock, "subchannel")
    doubts.check_order(rows, split, options, notes)
    doubts.note_unused_columns(rows, split, options, notes)
    return split
