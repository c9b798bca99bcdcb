"""From the rows of a channel log to its users' traces."""

import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.scenario.logs import Trace
from rrm_env.traces import grid
from rrm_env.traces.columns import channel_columns, columns_of_users, selector
from rrm_env.traces.doubts import refuse_crowded
from rrm_env.traces.keys import grouped
from rrm_env.traces.levels import Unit, find_unit, read_levels
from rrm_env.traces.limits import check_size, check_users
from rrm_env.traces.log import read_rows, tables_of, users_of
from rrm_env.traces.options import Options, count, give, listed
from rrm_env.traces.rows import with_conditions
from rrm_env.traces.table import Rows, Table
from rrm_env.traces.unnamed import without_unnamed_keys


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
    notes: list[str] = []
    with tables_of(path, options, notes) as tables:
        return _read_tables(tables, Path(path).name, options, notes)


def _read_tables(tables: list[Table], name: str, options: Options, notes: list[str]) -> list[User]:
    users: list[User] = []
    values = 0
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
            all_notes.append(f"no times, so one row lasts one frame; for the real period, {give('period_s')}")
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
    log = read_rows(table, channel_columns, options, notes)
    table, times, channel, seconds = log
    if table.bare and (options.column is None or table.channel):
        channel = without_unnamed_keys(table, channel, seconds, options)
    unit = find_unit(table, channel, options, notes)
    snr_db = read_levels(table, channel, unit.name, options, notes)
    position = {column: index for index, column in enumerate(channel)}
    split = users_of(log := log._replace(values=channel), snr_db[:, 0], options, notes)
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
            trace = _trace(log.only(rows), values, split.subchannel[rows], options, traces)
            yield User(trace, label, choice, _in_words(table, channel), _in_words(table, times), unit)
            found += 1
    if not found:
        raise ValueError("the log has no SNR or CQI values: every cell is missing")
    if empty:
        notes.append(f"left out {count(len(empty), 'user')} with no values: {listed(empty)}")


def _trace(log: Rows, snr_db: Floats, subchannel: Ints, options: Options, traces: int) -> Trace:
    """One user's rows as a trace, with the notes on this user alone."""
    notes: list[str] = []
    subchannels, seconds = grouped(subchannel), log.seconds
    if seconds is not None:
        for rows in subchannels:
            refuse_crowded(log.only(rows), len(subchannels) * snr_db.shape[1], options)
            order = grid.in_order(seconds[rows], log.table.only(rows).place, notes)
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
