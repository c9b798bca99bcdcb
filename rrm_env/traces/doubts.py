"""Checks what was read against the rest of the file.

Where a second reading is plausible, the log is refused, with the option for each. A lesser doubt is a note.
"""

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces import headings
from rrm_env.traces.cells import is_missing, is_number
from rrm_env.traces.columns import named_if_any, selector
from rrm_env.traces.grid import BY_ROW
from rrm_env.traces.keys import Series, pair_codes
from rrm_env.traces.options import GAPS, NO_COLUMN, UNSORTED, Options, count, give, is_none, listed
from rrm_env.traces.table import Rows, Table
from rrm_env.traces.times import clocks
from rrm_env.traces.users import RowGroups

_CROWDED_ROWS = 4  # this many rows for each time suggest a coarse clock, or several channels
_FEWEST_STEPS = 6  # fewer say nothing about their order
_WAYS = ("down up", "in out", "rx tx", "r s", "received sent", "receive send", "-1 1")
_HEAD_ROWS, _MOST_KEYS = 50, 3


def check_direction(rows: Rows, split: RowGroups, values: Floats, options: Options) -> None:
    """Refuse rows that go both ways, as a column of directions or a pair of source and destination shows."""
    table, chosen = rows.table, named_if_any(rows.table.names, options.user_column)
    found = [i for i in rows.free[:200] if _shows_both_ways(rows, i, split, options.packets)]
    is_downlink = any(headings.is_downlink(table.names[i]) for i in rows.values[:1])
    if not found or is_downlink or is_none(options.user_column) or set(found) & set(chosen):
        return
    (cells, codes), key = table.coded(found[0]), selector(table.names, found[:1])
    totals = np.bincount(codes, values / 8 if options.packets else None)
    most, unit = np.argsort(-totals, kind="stable")[:8], "bytes" if options.packets else "rows"
    amounts = ", ".join(f"{cells[i]!r} has {totals[i]:,.0f} {unit}" for i in most)
    raise ValueError(
        f"the rows go both ways: in {table.label(found[0])}, {amounts}. To choose the downlink, "
        f"{give('where', *(options.where_also(f'{key}={cells[i]}') for i in most))}; to keep each as a user, "
        f"{give('user_column', _keys(table, *split.user_keys, found[0]))}"
    )


def _shows_both_ways(rows: Rows, column: int, split: RowGroups, packets: bool) -> bool:
    table, name = rows.table, rows.table.names[column]
    if not (packets or headings.is_direction(name)):
        return False
    cells, codes = table.coded(column)
    ways = {headings.direction(cell) or cell.lower() for cell in cells[:5] if not is_missing(cell)}
    if not packets:  # A direction that seldom changes is that of a drive.
        changes = sum(int(np.count_nonzero(np.diff(codes[own]))) for own in split.users())
        return len(ways) == 2 and (column in split.user_keys or changes > max(len(codes) / 10, 2))
    if " ".join(sorted(ways)) in _WAYS or (headings.is_direction(name) and len(ways) > 1):
        return True
    sources = [i for i in rows.free if headings.is_source(table.names[i])] * headings.is_destination(name)
    if not (sources or is_number(cells[0]) or headings.is_source(name)):  # addresses under any names, or none
        sources = [i for i in rows.free if i < column]
    sources = [i for i in sources if set(table.coded(i)[0]) & set(cells)]
    pairs = (set(zip(table.cells(i), table.cells(column), strict=True)) for i in sources)
    return any(one != other and (other, one) in own for own in pairs for one, other in own)


def _keys(table: Table, *columns: int) -> str | int:
    keys = [selector(table.names, [i]) for i in dict.fromkeys(columns)]
    return keys[0] if len(keys) == 1 else ",".join(map(str, keys))


def check_order(rows: Rows, split: RowGroups, options: Options, notes: list[str]) -> None:
    """Refuse times that are mostly out of order if they could be gaps, which sorting would crowd together."""
    if rows.seconds is None or options.time_format is not None or len(rows.seconds) <= _FEWEST_STEPS:
        return
    column, series = rows.times[-1], pair_codes(split.user + 1, split.subchannel)
    order, span = np.argsort(series, kind="stable"), np.ptp(rows.seconds)
    steps = np.diff(rows.seconds[order])[np.diff(series[order]) == 0]
    is_mixed = len(steps) < 4 * np.count_nonzero(steps < -span / 50) and (steps > 0).any()
    is_mixed = is_mixed and abs(np.corrcoef(rows.seconds, np.arange(len(series)))[0, 1]) < 0.6  # no trend
    if not (is_mixed or (options.packets and not span)):
        return
    numbers, label = rows.table.numbers(column), rows.table.label(column)
    low, mean, high = numbers.min(), numbers.mean(), numbers.max()
    fills_its_span = low < 0.1 * high and 0.35 < mean / high < 0.65  # as times do, and gaps hardly ever
    as_gaps = f"if it holds the gaps between the rows, {give('time_format', *GAPS)}"
    if low >= 0 and 0 < high < 1e8 and not (fills_its_span and headings.is_time(rows.table.names[column])):
        as_times = f"; if it holds times, {give('time_format', UNSORTED)}" if span else ""
        raise ValueError(f"{label} is {'mostly out of order' if span else 'constant'}; {as_gaps}{as_times}")
    notes.append(f"read {label} as times, although it is mostly out of order; {as_gaps}")


def refuse_crowded(rows: Rows, subchannels: int, options: Options) -> None:
    """Refuse one channel's rows if so many share each time that their mean would hide something."""
    _, instants, sizes = np.unique(np.array(rows.seconds), return_inverse=True, return_counts=True)
    table = rows.table
    if len(table) == 1 or (len(sizes) > 1 and (len(table) < _CROWDED_ROWS * len(sizes) or options.period_s)):
        return
    others = [i for i in rows.free[:200] if not headings.is_measurement(table.names[i])]
    apart = [i for i in others if pair_codes(instants, table.coded(i)[1]).max() + 1 == len(table)]
    keys = [selector(table.names, [i]) for i in apart if len(table.coded(i)[0]) <= 2 * sizes.max()][:12]
    remedies = [f"if {listed(keys)} tells users apart, {give('user_column', *keys)}"] if keys else []
    if sizes.min() == sizes.max() and options.axes is None:
        axes = ["time,user,subchannel"] if subchannels > 1 else ["time,user", "time,subchannel"]
        remedies.append(f"if they are users or subchannels in a fixed order, {give('axes', *axes)}")
    remedies.append(f"if they are one user's samples and the clock is too coarse, then {BY_ROW}")
    raise ValueError(f"{len(table)} rows share {count(len(sizes), 'time')}; {'; '.join(remedies)}")


def note_unused_columns(rows: Rows, split: RowGroups, options: Options, notes: list[str]) -> None:
    """Name each column that looks like a clock, or like an identifier that changes within a user's rows.

    In a packet log, any column with a few recurring values may mark who or what a row is about.
    """
    table, known = rows.table, split.user >= 0
    if options.time_column is None and (others := clocks(table, rows.free)):
        notes.append(f"did not use {listed(others)}; if that is the time, {give('time_column', *others)}")
    series = pair_codes(split.user[known], split.subchannel[known])
    for column in () if is_none(options.user_column) else rows.free[:200]:
        name = table.names[column]
        by_name = headings.is_direction(name) or headings.is_identifier(name)
        if not (by_name or options.packets) or column in (*split.user_keys, *split.subchannel_keys):
            continue
        parts, users = pair_codes(series, table.coded(column)[1][known]).max() + 1, series.max() + 1
        recurs = parts <= 0.6 * len(series) and (by_name or parts <= 20 * users)
        if users < parts and (recurs or headings.is_rnti(name)) and not headings.is_counter(name):
            kind = "subchannel" if headings.may_be_subchannel(name) and not options.packets else "user"
            remedy = give(f"{kind}_column", _keys(table, *getattr(split, f"{kind}_keys"), column))
            notes.append(f"did not use {table.label(column)}; if it tells {kind}s apart, {remedy}")


def without_unnamed_keys(
    table: Table, columns: list[int], seconds: Floats | None, options: Options
) -> list[int]:
    """The channel's columns in a table with no header. One that seems to hold the times must be named."""
    if len(columns) < 2:
        return columns
    if seconds is not None:
        return columns[_leading_keys(table, columns, seconds) :]
    if options.time_column is None and not _rise_together(table, columns, options):
        for column in (columns[0], columns[-1]):
            values = table.numbers(column)
            leads = column == columns[0] and (np.diff(values) >= 0).all()
            if (leads and _leading_keys(table, columns[1:], values)) or _only_rises(values[:_HEAD_ROWS]):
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
