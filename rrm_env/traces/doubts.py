"""Checks what was read against the rest of the file.

Where a second reading is plausible, the log is refused, with the option for each. A lesser doubt is a note.
"""

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces import headings
from rrm_env.traces.cells import is_missing
from rrm_env.traces.columns import clocks, selector
from rrm_env.traces.grid import BY_ROW
from rrm_env.traces.keys import pair_codes
from rrm_env.traces.options import GAPS, UNSORTED, Options, count, give, listed
from rrm_env.traces.rows import with_conditions
from rrm_env.traces.table import Rows
from rrm_env.traces.users import RowGroups

_CROWDED_ROWS = 4  # this many rows for each time suggest a coarse clock, or several channels
_FEWEST_STEPS = 6  # fewer say nothing about their order


def check_direction(rows: Rows, values: Floats, options: Options) -> None:
    """Refuse rows that go both ways, as a column of directions or a pair of source and destination shows."""
    table, ends = rows.table, {headings.endpoint(rows.table.names[i]): i for i in reversed(rows.free)}
    if options.user_column is not None or any(headings.is_downlink(table.names[i]) for i in rows.values[:1]):
        return
    for (role, rest), column in reversed(ends.items()):
        if role == "destination" and options.packets and ("source", rest) in ends:
            pairs = set(zip(table.cells(ends["source", rest]), table.cells(column), strict=True))
            both_ways = any(one != other and (other, one) in pairs for one, other in pairs)
        elif both_ways := headings.is_direction(table.names[column]):
            cells, codes = table.coded(column)  # In a channel log, it may be the direction of a drive.
            takes_turns = options.packets or np.count_nonzero(np.diff(codes)) > max(len(codes) / 10, 2)
            both_ways = takes_turns and sum(not is_missing(cell) for cell in cells) == 2
        if both_ways:
            (cells, codes), key = table.coded(column), selector(table.names, [column])
            totals = np.bincount(codes, values / 8 if options.packets else None)
            most, unit = np.argsort(-totals, kind="stable")[:8], "bytes" if options.packets else "rows"
            found = ", ".join(f"{cells[i]!r} has {totals[i]:,.0f} {unit}" for i in most)
            choices = [with_conditions(options.where, f"{key}={cells[i]}") for i in most]
            raise ValueError(
                f"the rows go both ways: in {table.label(column)}, {found}. To choose the downlink, "
                f"{give('where', *choices)}; to keep each as a user, {give('user_column', key)}"
            )


def check_order(rows: Rows, split: RowGroups, options: Options, notes: list[str]) -> None:
    """Refuse times that are mostly out of order if they could be gaps, which sorting would crowd together."""
    if rows.seconds is None or options.time_format is not None or len(rows.seconds) <= _FEWEST_STEPS:
        return
    column, series = rows.times[-1], pair_codes(split.user + 1, split.subchannel)
    order, span = np.argsort(series, kind="stable"), np.ptp(rows.seconds)
    steps = np.diff(rows.seconds[order])[np.diff(series[order]) == 0]
    is_mixed = len(steps) < 4 * np.count_nonzero(steps < -span / 50) and (steps > 0).any()
    if not (is_mixed or (options.packets and not span)):
        return
    numbers, label = rows.table.numbers(column), rows.table.label(column)
    low, mean, high = numbers.min(), numbers.mean(), numbers.max()
    fills_its_span = low < 0.1 * high and 0.35 < mean / high < 0.65  # as times do, and gaps hardly ever
    as_gaps = f"if it holds the gaps between the rows, {give('time_format', *GAPS)}"
    if low >= 0 and 0 < high < 1e8 and not (fills_its_span and headings.is_time(rows.table.names[column])):
        as_times = f"; if it holds times, {give('time_format', UNSORTED)}" if span else ""
        raise ValueError(
            f"{label} {'is mostly out of order' if span else 'never changes'}; {as_gaps}{as_times}"
        )
    notes.append(f"read {label} as times, although it is mostly out of order; {as_gaps}")


def refuse_crowded(rows: Rows, subchannels: int, options: Options) -> None:
    """Refuse one channel's rows if so many share each time that their mean would hide something."""
    table, (_, instants, sizes) = rows.table, np.unique(rows.seconds, return_inverse=True, return_counts=True)
    if len(table) == 1 or (len(sizes) > 1 and (len(table) < _CROWDED_ROWS * len(sizes) or options.period_s)):
        return
    keys = [i for i in rows.free[:200] if not headings.is_measurement(table.names[i])]
    keys = [i for i in keys if pair_codes(instants, table.coded(i)[1]).max() + 1 == len(table)]
    keys = [selector(table.names, [i]) for i in keys if len(table.coded(i)[0]) <= 2 * sizes.max()][:12]
    remedies = [f"if {listed(keys)} tells users apart, {give('user_column', *keys)}"] if keys else []
    if sizes.min() == sizes.max():
        axes = ["time,user,subchannel"] if subchannels > 1 else ["time,user", "time,subchannel"]
        remedies.append(f"if they are users or subchannels in a fixed order, {give('axes', *axes)}")
    remedies.append(f"if they are one user's samples and the clock is too coarse, then {BY_ROW}")
    raise ValueError(f"{len(table)} rows share {count(len(sizes), 'time')}; {'; '.join(remedies)}")


def note_unused_columns(rows: Rows, split: RowGroups, options: Options, notes: list[str]) -> None:
    """Name each column that looks like a clock, or like an identifier that changes within a user's rows."""
    table, known = rows.table, split.user >= 0
    if options.time_column is None and (others := clocks(table, rows.free)):
        notes.append(f"did not use {listed(others)}; if that is the time, {give('time_column', *others)}")
    series = pair_codes(split.user[known], split.subchannel[known])
    for column, name in ((i, table.names[i]) for i in rows.free if options.user_column is None):
        of_users = headings.is_identifier(name) or headings.is_direction(name) or headings.endpoint(name)[0]
        if not of_users or headings.is_counter(name) or column in (*split.user_keys, *split.subchannel_keys):
            continue
        parts = pair_codes(series, table.coded(column)[1][known]).max() + 1
        if series.max() + 1 < parts and (parts <= len(series) / 2 or headings.is_rnti(name)):
            kind = "subchannel" if headings.may_be_subchannel(name) and not options.packets else "user"
            keys = [selector(table.names, [i]) for i in (*getattr(split, f"{kind}_keys"), column)]
            remedy = give(f"{kind}_column", keys[0] if len(keys) == 1 else ",".join(map(str, keys)))
            notes.append(
                f"did not use {table.label(column)}, which changes; if it tells {kind}s apart, {remedy}"
            )
