"""The steps from a channel log's file to its users' traces."""

import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.text import read_bytes
from rrm_env.traces import grid, headings
from rrm_env.traces.columns import channel_columns, columns_of_users, selector, time_columns, with_own_times
from rrm_env.traces.formats import read_tables
from rrm_env.traces.keys import grouped
from rrm_env.traces.levels import Unit, find_unit, read_levels
from rrm_env.traces.options import Options, count, give, listed
from rrm_env.traces.rows import downlink_rows, rows_of_quantity, selected_rows, timed_rows, with_conditions
from rrm_env.traces.table import Table
from rrm_env.traces.times import read_times
from rrm_env.traces.trace import MAX_BYTES, Trace, check_size, check_users
from rrm_env.traces.unnamed import without_unnamed_keys
from rrm_env.traces.users import in_fixed_order, split_rows, steps_of_rows


@dataclass(frozen=True)
class User:
    """One user's trace, and where in the file it came from.

    Attributes:
        trace: The channel, with the notes on the whole file and on this user.
        label: The text that tells it from the file's other users, like "rnti=70".
        choice: For a table's first user, the option and value that select only this user, if there are any.
        channel: The columns of the channel, in words.
        times: The columns of the time, in words.
        unit: The unit of the values in the file.
    """

    trace: Trace
    label: str
    choice: tuple[str, str | int] | None
    channel: str
    times: str
    unit: Unit


def read_users(path: str | os.PathLike[str], options: Options) -> list[User]:
    """Every user in a log, or the one that `options.user` asks for."""
    data = read_bytes(Path(path), MAX_BYTES)
    try:
        return _read_file(data, Path(path).name, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_file(data: bytes, name: str, options: Options) -> list[User]:
    notes: list[str] = []
    users: list[User] = []
    values = 0
    tables = [
        own for table in read_tables(data, name, options, notes) for own in with_own_times(table, options)
    ]
    for table in tables:
        try:
            for user in _read_table(table, options, notes):
                users.append(user if len(tables) == 1 else replace(user, choice=None))
                check_size(values := values + user.trace.snr_db.size, 1, "split the file")
                check_users(len(users), "split the file")
        except ValueError as error:
            raise ValueError(f"{table.title}: {error}" if table.title else str(error)) from None

    periods = [user.trace.period_s for user in users if user.trace.period_s]
    for index, user in enumerate(users):
        # A user with one row shows no period of its own.
        period_s = user.trace.period_s or (statistics.median_low(periods) if periods and user.times else None)
        all_notes = [*notes, *user.trace.notes]
        if period_s is None:
            remedy = give("period_s", 0.001)
            all_notes.append(f"no times, so one row lasts one frame; for the real sampling period, {remedy}")
        title = name if len(users) == 1 else f"{name} {user.label}"
        trace = Trace(user.trace.snr_db, period_s, title, tuple(dict.fromkeys(all_notes)))
        users[index] = replace(user, trace=trace)
    if options.user is None:
        return users
    if not 0 <= options.user < len(users):
        raise ValueError(f"there is no user {options.user}: the log has {len(users)}, counted from 0")
    return [users[options.user]]


def _read_table(table: Table, options: Options, notes: list[str]) -> Iterator[User]:
    """The users of one table. `notes` receives what holds for all of them."""
    table = rows_of_quantity(selected_rows(table, options), options, notes)
    times = time_columns(table, options)
    channel = channel_columns(table, times, options, notes)
    if not (headings.is_uplink(name := table.names[channel[0]]) or headings.is_downlink(name)):
        table = downlink_rows(table, options, notes)
    seconds = None
    if times:
        table, seconds = timed_rows(table, read_times(table, times, options, notes), notes)
    if table.bare and (options.column is None or table.channel):
        channel = without_unnamed_keys(table, channel, seconds, options)
    unit = find_unit(table, channel, options, notes)
    snr_db = read_levels(table, channel, unit.name, options, notes)
    position = {column: index for index, column in enumerate(channel)}

    free = [column for column in range(len(table.names)) if column not in position and column not in times]
    clock = steps_of_rows(table, free) if seconds is None else seconds
    split = split_rows(table, free, clock, snr_db[:, 0], options, notes)
    if "user" in options.axis_names and not split.user_keys:
        if len(channel) == 1 or (options.columns_are == "subchannel" and table.lines is not None):
            in_fixed_order(split, clock, "user")
    elif options.columns_are == "subchannel" and len(channel) == 1 and not split.subchannel_keys:
        in_fixed_order(split, clock, "subchannel")
    by_rows, by_columns = split.users(), columns_of_users(table, channel, options, notes)
    check_users(traces := len(by_rows) * len(by_columns), "split the file")

    found, empty = 0, []
    for number, rows in enumerate(by_rows):
        conditions, row_labels = [], []
        if len(by_rows) > 1:
            conditions = split.conditions(table, rows)
            row_labels = conditions or [f"user {number}"]
        for heading, columns in by_columns.items():
            label = " ".join(filter(None, [table.title, *row_labels, heading]))
            values = snr_db[rows[:, None], [position[i] for i in columns]]
            if (unfilled := np.isnan(values).all(axis=0)).all() and traces > 1:
                empty.append(label)
                continue
            if unfilled.any():
                where = table.label(columns[unfilled.argmax()])
                raise ValueError(f"the log has no SNR or CQI values in {where}: every cell is missing")
            choice: tuple[str, str | int] | None = None
            if not found and conditions and len(by_columns) == 1:
                choice = "where", with_conditions(options.where, *conditions)
            elif not found and len(by_rows) == 1 and len(by_columns) > 1 and not table.channel:
                choice = "column", selector(table.names, columns)
            own = None if seconds is None else seconds[rows]
            trace = _trace(table.only(rows), values, own, split.subchannel[rows], options, traces)
            yield User(trace, label, choice, _in_words(table, channel), _in_words(table, times), unit)
            found += 1
    if not found:
        raise ValueError("the log has no SNR or CQI values: every cell is missing")
    if empty:
        notes.append(f"left out {count(len(empty), 'user')} with no values: {listed(empty)}")


def _trace(
    table: Table, snr_db: Floats, seconds: Floats | None, subchannel: Ints, options: Options, traces: int
) -> Trace:
    """One user's rows as a trace, with the notes on this user alone."""
    notes: list[str] = []
    subchannels = grouped(subchannel)
    if seconds is not None:
        for rows in subchannels:
            grid.refuse_crowded(seconds[rows], len(subchannels) * snr_db.shape[1], options)
            order = grid.in_order(seconds[rows], table.only(rows).place, notes)
        if len(subchannels) == 1:
            snr_db, seconds = snr_db[order], seconds[order]
    if len(subchannels) > 1:
        snr_db, seconds = grid.side_by_side(snr_db, seconds, subchannel, notes)
    if seconds is not None:
        snr_db, period_s = grid.resample(snr_db, seconds, options, traces, notes)
    else:
        if period_s := options.period_s:
            times = period_s * np.arange(len(snr_db), dtype=float)
            snr_db = snr_db[grid.without_outages(snr_db, times, period_s, options.max_gap_s, notes)]
        snr_db = grid.hold(snr_db, notes)
    return Trace(snr_db, float(period_s) if period_s else None, notes=tuple(notes))


def _in_words(table: Table, columns: list[int]) -> str:
    names = [repr(table.names[column] or column) for column in (*columns[:1], *columns[-1:])]
    if len(columns) > 2:
        return f"{len(columns)} columns, {names[0]} to {names[-1]}"
    if len(columns) == 2:
        return f"columns {names[0]} and {names[1]}"
    return f"column {names[0]}" if columns else ""
