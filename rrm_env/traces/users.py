"""Splits the rows of a log into users, and finds each row's subchannel."""

import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats, Ints
from rrm_env.traces import headings
from rrm_env.traces.cells import identity
from rrm_env.traces.columns import named_if_any, selector
from rrm_env.traces.keys import Series, grouped, pair_codes, ranks
from rrm_env.traces.limits import check_users
from rrm_env.traces.options import NO_COLUMN, Options, count, give, listed
from rrm_env.traces.table import Table

_MOST_RETURNS = 10  # how often one user may return to a cell with the same RNTI as before
_MOST_CANDIDATES = 200  # columns that are tried as keys


@dataclass
class RowGroups:
    """The user and the subchannel of each row of a table, and the columns that tell them apart."""

    user: Ints  # a code for each user, or -1 for a row of no known user
    subchannel: Ints  # a code for each subchannel, rising with its number
    user_keys: list[int] = field(default_factory=list)
    subchannel_keys: list[int] = field(default_factory=list)

    def users(self) -> list[Ints]:
        """The rows of each user."""
        return [rows for rows in grouped(self.user) if self.user[rows[0]] >= 0]

    def conditions(self, table: Table, rows: Ints) -> list[str]:
        """Conditions like "rnti=70" that one user's rows meet."""
        conditions = []
        for column in self.user_keys:
            cells, codes = table.coded(column)
            if len({identity(cells[code]) for code in np.unique(codes[rows])}) == 1:
                conditions.append(f"{selector(table.names, [column])}={cells[codes[rows[0]]]}")
        return conditions


def split_rows(
    table: Table, free: list[int], times: Floats, levels: Floats, options: Options, notes: list[str]
) -> RowGroups:
    """Divide a table's rows by the `free` columns: first those known by name, then by their values.

    `times` has each row's time, or its position in a log with none, and `levels` its channel in dB, or NaN.
    """
    splitter = _Splitter(table, times, notes)
    split, names = splitter.split, table.names
    chosen = [named_if_any(names, choice) for choice in (options.user_column, options.subchannel_column)]
    free = [column for column in free if column not in (*chosen[0], *chosen[1])]
    finds_users, finds_subchannels = (
        options.user_column is None,
        options.subchannel_column is None and not options.packets,
    )

    numbers_subchannels = headings.is_subchannel if np.ptp(times) else headings.may_be_subchannel
    for column in chosen[1] or [i for i in free if finds_subchannels and numbers_subchannels(names[i])]:
        splitter.by_subchannel(column)
    cell = next((i for i in free if headings.is_cell(names[i])), None)
    user_ids = [i for i in free if finds_users and headings.is_user(names[i])]
    if cell is not None:  # beside a cell, a plain "node" is its base station
        user_ids = [i for i in user_ids if headings.words(names[i]) != ["node"]]
    splitter.has_placeholders = not (options.packets and chosen[0])  # There, -1 may be a direction.
    for column in chosen[0] or sorted(user_ids, key=lambda i: -len(table.coded(i)[0]))[:1]:
        splitter.by_user(column)
    for column in [i for i in free if finds_users and headings.is_rnti(names[i])]:
        if options.packets and not user_ids:  # Packets come in bursts, so their times show no reconnection.
            splitter.by_user(column)
        else:
            splitter.by_rnti(column, cell, user_ids)
        if cell is not None and not user_ids:
            splitter.by_cell(cell, column)
    if options.packets and finds_users:  # Sizes say nothing of who is who, so only names count.
        for column in [i for i in free if headings.is_flow(names[i])]:
            splitter.by_user(column)
        if cell is not None:
            splitter.by_cell(cell, cell, part=0.05)
        free = [] if cell is None else [cell]

    free = [i for i in free if (finds_subchannels if headings.may_be_subchannel(names[i]) else finds_users)]
    while found := splitter.best_key(free[:_MOST_CANDIDATES], levels):
        column, applies = found
        free.remove(column)
        if headings.may_be_subchannel(names[column]):
            splitter.by_subchannel(column)
            continue
        splitter.by_user(column, applies)
        if not (headings.is_rnti(names[column]) or headings.is_cell(names[column])):
            key = selector(names, [column])
            notes.append(
                f"took {table.label(column)} to tell users apart; if it holds subchannels, "
                f"{give('subchannel_column', key)}, and if it holds neither, {give('user_column', NO_COLUMN)}"
            )
    check_users(len(np.unique(split.user)), remedy=f"to keep some, {give('where')}")
    return split


def steps_of_rows(table: Table, free: list[int]) -> Floats:
    """A substitute for the times of a log that has none: a counter that rises for each user, or the row."""
    keys = [
        i for i in free if headings.is_identifier(table.names[i]) and not headings.is_counter(table.names[i])
    ]
    for counter in (table.numbers(i) for i in free if keys and headings.is_counter(table.names[i])):
        series = functools.reduce(pair_codes, (table.coded(key)[1] for key in keys))
        if all((np.diff(counter[rows]) > 0).all() for rows in grouped(series)) and np.isfinite(counter).all():
            return counter
    return np.arange(len(table), dtype=float)


def in_fixed_order(split: RowGroups, times: Floats, kind: str) -> None:
    """Take the rows of each time as users or subchannels (`kind`) that always come in the same order."""
    series = pair_codes(split.user + 1, split.subchannel)
    instants = pair_codes(series, np.unique(times, return_inverse=True)[1])
    if len(sizes := np.unique(np.bincount(instants))) > 1:
        raise ValueError(
            f"the times have from {sizes[0]} to {sizes[-1]} rows, so their order cannot tell {kind}s apart; "
            f"add a column that names each row's {kind}"
        )
    check_users(int(sizes[0]), remedy="check the time column")
    if kind == "user":
        split.user = ranks(instants)
    else:
        split.subchannel = ranks(instants)


def _natural_order(value: Decimal | str | None) -> tuple[int, Decimal, list[str]]:
    """Orders missing values first, then numbers, then text, with "ue2" before "ue10"."""
    if isinstance(value, str):
        parts = re.split(r"(\d+)", value)
        return 2, Decimal(0), [part.zfill(20) if part.isdigit() else part for part in parts]
    return int(value is not None), value or Decimal(0), []


class _Splitter:
    """Refines the `RowGroups`, key by key."""

    has_placeholders = True

    def __init__(self, table: Table, times: Floats, notes: list[str]) -> None:
        self._table, self._times, self._notes = table, times, notes
        self._instants = np.unique(times, return_inverse=True)[1]
        self._values: dict[int, tuple[list[Decimal | str | None], Ints]] = {}
        self.split = RowGroups(np.zeros(len(table), np.int64), np.zeros(len(table), np.int64))

    def codes(self, column: int) -> Ints:
        """A code for each value of a column, rising with the value."""
        if column not in self._values:
            cells, codes = self._table.coded(column)
            held = list(map(identity, cells))
            index = {value: code for code, value in enumerate(sorted(set(held), key=_natural_order))}
            self._values[column] = list(index), np.array([index[value] for value in held])[codes]
        return self._values[column][1]

    def best_key(self, candidates: list[int], levels: Floats) -> tuple[int, Callable[[Ints], bool]] | None:
        """The column that best tells apart rows that are still together, and the rows that it applies to."""
        rows = np.flatnonzero(self.split.user >= 0)
        series = Series(
            pair_codes(self.split.user[rows], self.split.subchannel[rows]), self._times[rows], levels[rows]
        )
        recurring = filter(self._recurs, candidates)
        found = {
            i: seen for i in recurring if (seen := series.evidence(self._table.names[i], self.codes(i)[rows]))
        }
        if not found:
            return None
        column = max(found, key=lambda column: found[column].rank)
        users = set(self.split.user[rows[found[column].applies]].tolist())
        return column, lambda own: self.split.user[own[0]] in users

    def by_subchannel(self, column: int) -> None:
        """Give each value of a column its own subchannel."""
        if (codes := self.codes(column)).any():
            self.split.subchannel = pair_codes(self.split.subchannel, codes)
            self.split.subchannel_keys.append(column)
            if self._values[column][0][0] is None:
                self._leave_out(codes == 0, column, "no subchannel")

    def by_rnti(self, column: int, cell: int | None, user_ids: list[int]) -> None:
        """Split rows in which one cell uses two RNTIs at once. Otherwise a new RNTI is a reconnection.

        A user with an identifier of its own may also get an earlier RNTI again, a few times.
        """
        codes = self.codes(column)
        cells = np.zeros_like(codes) if cell is None else self.codes(cell)

        def holds_several(rows: Ints) -> bool:
            real = rows[~self._unassigned(column, rows)]
            overlap = (self._overlap(real[part], codes) for part in grouped(cells[real]) if len(real))
            is_known = any(identity(self._table.only(rows[-1:]).cells(i)[0]) for i in user_ids)
            reconnects = is_known and self._returns(rows, codes) <= min(_MOST_RETURNS, len(rows) / 10)
            return (not reconnects and any(overlap)) or self._rows_at_once(rows) > self._rows_at_once(
                real
            ) > 0

        self.by_user(column, holds_several)

    def by_cell(self, column: int, rnti: int, part: float = 0.0) -> None:
        """Split rows that often return to a cell and its RNTI. A handover would bring a new RNTI."""
        pairs = pair_codes(self.codes(column), self.codes(rnti))
        self.by_user(column, lambda rows: self._returns(rows, pairs) > max(_MOST_RETURNS, part * len(rows)))

    def by_user(self, column: int, applies: Callable[[Ints], bool] = lambda rows: True) -> None:
        """Give each value of a column its own user, within each user so far whose rows it `applies` to."""
        codes, nobody = self.codes(column).copy(), np.zeros(len(self._table), bool)
        users = self.split.users()
        for rows in users:
            unknown = self._unassigned(column, rows)
            real = rows[~unknown]
            # A lone user keeps its rows from before it attached, unless they hold other users too.
            alone = len(np.unique(codes[real])) < 2 and self._rows_at_once(rows) <= self._rows_at_once(real)
            if alone or not len(real) or not applies(rows):
                codes[rows] = codes[(real if len(real) else rows)[0]]
            else:
                nobody[rows[unknown]] = True
        self.split.user = np.where(self.split.user < 0, -1, pair_codes(self.split.user + 1, codes))
        if nobody.any():
            self._leave_out(nobody, column, "no user")
        if nobody.any() or len(self.split.users()) > len(users):
            self.split.user_keys.append(column)

    def _returns(self, rows: Ints, codes: Ints) -> int:
        """How often the rows go back to a code that they had left."""
        in_time = codes[rows[np.argsort(self._times[rows], kind="stable")]]
        return int(np.count_nonzero(np.diff(in_time))) + 1 - len(np.unique(in_time))

    def _recurs(self, column: int) -> bool:
        """Whether a column has several values that recur, and has one in most rows."""
        if not 1 < len(self._table.coded(column)[0]) <= len(self._table) / 1.5:
            return False
        return bool(np.mean(self.codes(column) == 0) < 0.5 or self._values[column][0][0] is not None)

    def _leave_out(self, rows: Bools, column: int, reason: str) -> None:
        cells, codes = self._table.coded(column)
        held, label = [cells[code] for code in np.unique(codes[rows])], self._table.label(column)
        if held == [""] and 2 * rows.sum() >= len(rows):
            raise ValueError(
                f"{label} is empty in half of the rows or more; fill it in, so that each row has its value"
            )
        self.split.user[rows] = -1
        self._notes.append(
            f"left out {count(int(rows.sum()), 'row')} with {reason}: {label} is {listed(held)}"
        )
        if (self.split.user < 0).all():
            raise ValueError(f"no row is left, as {label} names {reason} in them")

    def _unassigned(self, column: int, rows: Ints) -> Bools:
        """Which of these rows have no identifier yet: it is missing, -1, or an RNTI or IMSI of 0.

        A log may also count its users from 0. The 0 is one real user if it is in use until all appear.
        """
        codes, name = self.codes(column)[rows], self._table.names[column]
        values = self._values[column][0]
        used = np.unique(codes)
        marks = (None, -1) if self.has_placeholders else (None,)
        absent = [code for code in used if values[code] in marks]
        unknown = np.isin(codes, absent)
        zero = np.isin(codes, [code for code in used if values[code] == 0])
        others = rows[~unknown & ~zero]
        if zero.any() and len(others) and (headings.is_rnti(name) or "imsi" in name.lower()):
            each = [others[part] for part in grouped(self.codes(column)[others])]
            ends_early = self._times[rows[zero]].max() < max(self._times[part].min() for part in each)
            if ends_early or self._rows_at_once(rows[zero]) > max(map(self._rows_at_once, each)):
                unknown |= zero
        return unknown

    def _rows_at_once(self, rows: Ints) -> int:
        """The largest number of these rows that share a time and a subchannel."""
        if not len(rows):
            return 0
        return int(np.bincount(pair_codes(self._instants[rows], self.split.subchannel[rows])).max())

    def _overlap(self, rows: Ints, codes: Ints) -> bool:
        """Whether two codes are in use at once. Under a coarse clock, one may begin when another ends."""
        parts = [rows[part] for part in grouped(codes[rows])]
        spans = sorted((self._times[part].min(), self._times[part].max()) for part in parts)
        coarse = max(map(self._rows_at_once, parts)) > 1
        return any(
            start < end or (start == end and not coarse) for (_, end), (start, _) in itertools.pairwise(spans)
        )
