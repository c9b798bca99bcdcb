"""Keeps the rows of a log that are wanted: by `where`, by their direction and by their time."""

from dataclasses import replace

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces import headings
from rrm_env.traces.cells import identity, is_missing
from rrm_env.traces.columns import likely_channel, mentions_channel, named
from rrm_env.traces.options import Options, count, give, listed
from rrm_env.traces.table import Table

_FLAGS = {"true": "1", "false": "0"}


def selected_rows(table: Table, options: Options) -> Table:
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


def downlink_rows(table: Table, options: Options, notes: list[str]) -> Table:
    """The table without its uplink rows, if some column says of each row that it is DL or UL."""
    for column in _text_columns(table):
        if not headings.direction(table.cells(column, 1)[0]):
            continue
        cells, codes = table.coded(column)
        directions = [headings.direction(cell) for cell in cells]
        named_all = all(
            direction or is_missing(cell) for direction, cell in zip(directions, cells, strict=True)
        )
        if named_all and "downlink" not in directions and options.where is None:
            notes.append(f"read uplink rows as the downlink, as {table.label(column)} shows no others")
        if named_all and {"uplink", "downlink"} <= set(directions):
            kept = np.array([direction != "uplink" for direction in directions])[codes]
            choice = f"{table.names[column] or column}={cells[directions.index('uplink')]}"
            notes.append(
                f"left out {count(int((~kept).sum()), 'uplink row')}; "
                f"to read those instead, {give('where', with_conditions(options.where, choice))}"
            )
            return table.only(kept)
    return table


def timed_rows(table: Table, seconds: Floats, notes: list[str]) -> tuple[Table, Floats]:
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


def rows_of_quantity(table: Table, options: Options, notes: list[str]) -> Table:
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


def with_conditions(where: str | None, *conditions: str) -> str:
    """The `where` option with more conditions."""
    return ",".join(filter(None, (where, *conditions)))


def _text_columns(table: Table) -> list[int]:
    """The columns whose first cell holds a word."""
    return [i for i in range(len(table.names)) if isinstance(identity(table.cells(i, 1)[0]), str)]
