"""In a table with no header, tells the channel's columns from those of times and users."""

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces.keys import Series, pair_codes
from rrm_env.traces.options import NO_COLUMN, Options, give
from rrm_env.traces.table import Table

_HEAD_ROWS = 50
_MOST_KEYS = 3


def without_unnamed_keys(
    table: Table, columns: list[int], seconds: Floats | None, options: Options
) -> list[int]:
    """The columns that hold the channel. One that seems to hold the times is refused until it is named."""
    if len(columns) < 2:
        return columns
    if seconds is not None:
        return columns[_leading_keys(table, columns, seconds) :]
    if options.time_column is None and not _rise_together(table, columns, options):
        for column in (columns[0], columns[-1]):
            values = table.numbers(column)
            repeats = (
                column == columns[0]
                and (np.diff(values) >= 0).all()
                and _leading_keys(table, columns[1:], values)
            )
            if repeats or _only_rises(values[:_HEAD_ROWS]):
                raise ValueError(
                    f"column {column} only rises, so it may be the time and not a subchannel; "
                    f"{give('time_column', column, NO_COLUMN)}"
                )
    return columns


def _rise_together(table: Table, columns: list[int], options: Options) -> bool:
    """Whether the end columns of an array change by the same steps, so that neither stands out as times."""
    first, last = (np.diff(table.numbers(column)) for column in (columns[0], columns[-1]))
    return bool((table.lines is None or options.axes) and np.allclose(first, last))


def _only_rises(values: Floats) -> bool:
    steps = np.diff(values).round(9)
    rises = np.count_nonzero(steps > 0)
    counts_up = rises >= 2 and len(set(steps)) == 1 and values[0] == 0
    return bool((steps >= 0).all() and (counts_up or rises >= max(4, len(steps) / 2) or values[0] > 1e8))


def _leading_keys(table: Table, columns: list[int], times: Floats) -> int:
    """How many of the first columns tell apart the rows of each time, and recur regularly."""
    series, levels = np.zeros(len(table), np.int64), table.numbers(columns[-1]) if columns else times
    if len(np.unique(times)) == len(times):
        return 0
    keys = 0
    for position, column in enumerate(columns[: min(_MOST_KEYS, len(columns) - 1)]):
        cells, codes = table.coded(column)
        if len(cells) == 1:  # a constant counts only if a key follows it
            continue
        evidence = Series(series, times, levels).evidence("", codes)
        if not (evidence and evidence.rank[0]):
            break
        series, keys = pair_codes(series, codes), position + 1
    return keys
