"""From the rows of a channel log to its users' traces."""

import os
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.scenario.logs import Trace
from rrm_env.traces import grid
from rrm_env.traces.columns import channel_columns, columns_of_users
from rrm_env.traces.doubts import refuse_crowded, without_unnamed_keys
from rrm_env.traces.keys import grouped
from rrm_env.traces.levels import find_unit, read_levels
from rrm_env.traces.limits import check_users, check_values
from rrm_env.traces.log import read_rows, tables_of, users_of
from rrm_env.traces.options import Options, count, give, listed
from rrm_env.traces.table import Rows, Table


class User(NamedTuple):
    """One user's trace, and where in the file it came from."""

    trace: Trace  # with the notes on the whole file and on this user
    label: str  # what tells it from the file's other users, like "rnti=70"
    channel: list[str | int]  # the columns of the channel, and below those of the time
    times: list[str | int]
    unit: str


def read_users(path: str | os.PathLike[str], options: Options) -> list[User]:
    """Every user in a log, or the one that `options.user` asks for."""
    notes: list[str] = []
    users: list[User] = []
    name, values = Path(path).name, 0
    with tables_of(path, options, notes) as tables:
        for table in tables:
            try:
                for user in _read_table(table, options, notes):
                    users.append(user)
                    check_values(values := values + user.trace.snr_db.size)
                    check_users(len(users))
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
        users[index] = user._replace(trace=trace)
    if options.user is None:
        return users
    if not 0 <= options.user < len(users):
        raise ValueError(f"{path}: there is no user {options.user}: the log has {len(users)}, counted from 0")
    return [users[options.user]]


def _read_table(table: Table, options: Options, notes: list[str]) -> Iterator[User]:
    """The users of one table. `notes` receives what holds for all of them."""
    log = read_rows(table, channel_columns, options, notes)
    table, times, channel, seconds = log
    if table.bare and (options.column is None or table.channel):
        channel = without_unnamed_keys(table, channel, seconds, options)
    unit = find_unit(table, channel, options, notes)
    snr_db = read_levels(table, channel, unit, options, notes)
    position = {column: index for index, column in enumerate(channel)}
    split = users_of(log := log._replace(values=channel), snr_db[:, 0], options, notes)
    by_rows, by_columns = split.users(), columns_of_users(table, channel, options, notes)
    check_users(traces := len(by_rows) * len(by_columns))

    found, empty, read = 0, [], [table.names[i] or i for i in channel]
    for number, rows in enumerate(by_rows):
        row_labels = (split.conditions(table, rows) or [f"user {number}"]) if len(by_rows) > 1 else []
        for heading, columns in by_columns.items():
            label = " ".join(filter(None, [table.title, *row_labels, heading]))
            values = snr_db[rows[:, None], [position[i] for i in columns]]
            if (unfilled := np.isnan(values).all(axis=0)).all() and traces > 1:
                empty.append(label)
                continue
            if unfilled.any():
                where = table.label(columns[unfilled.argmax()])
                raise ValueError(f"the log has no SNR or CQI values in {where}: every cell is missing")
            trace = _trace(log.only(rows), values, split.subchannel[rows], options, traces)
            yield User(trace, label, read, [table.names[i] or i for i in times], unit)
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
