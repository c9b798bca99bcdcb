"""A log as named columns, whatever kind of file it came from."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Array, Bools, Floats, Ints
from rrm_env.traces.cells import doubtful_mark, numeral, shown_mark
from rrm_env.traces.options import give

# A column of text is one string, as a string for every cell would not fit in memory.
CELL_SEPARATOR = "\0"
Column = str | Array

_SAMPLE_ROWS = 40


@dataclass(frozen=True)
class Table:
    """Columns of equal length, and the rows of them that are in use.

    Attributes:
        names: The columns' names, which are empty where the log has no header.
        columns: For each column, its cells joined by `CELL_SEPARATOR`, or an array.
        lines: Each stored row's line in the file, from 1. None if the file has no lines.
        rows: The stored rows that are in use.
        title: Which part of the file this is, if it has several: a sheet or an array.
        channel: The columns that hold the channel, if the file's structure has settled that.
    """

    names: list[str]
    columns: Sequence[Column]
    lines: Ints | None
    rows: Ints
    title: str = ""
    channel: Sequence[int] = ()
    _coded: dict[int, tuple[list[str], Ints]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def bare(self) -> bool:
        """Whether the log has no header."""
        return not any(self.names)

    def label(self, column: int) -> str:
        """A column as a message names it."""
        return f"column {self.names[column] or column!r}"

    def place(self, row: int) -> str:
        """A row as a message names it."""
        return f"row {self.rows[row]}" if self.lines is None else f"line {self.lines[self.rows[row]]}"

    def only(self, rows: Bools | Ints) -> "Table":
        """The table with only some of its rows."""
        return replace(self, rows=self.rows[rows])

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """A column's cells as text, or the first few."""
        stored, rows = self.columns[column], self.rows[:most]
        if not isinstance(stored, str):
            return [str(value).strip() for value in stored[rows].tolist()]
        cells = stored.split(CELL_SEPARATOR, int(rows.max(initial=0)) + 1)
        return [cells[row] for row in rows.tolist()]

    def coded(self, column: int) -> tuple[list[str], Ints]:
        """A column's different cells in the order of their first use, and each row's index into them."""
        if column not in self._coded:
            cells = self.cells(column)
            index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
            codes = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
            self._coded[column] = list(index), codes
        return self._coded[column]

    def array(self, column: int) -> Floats | None:
        """A column's values, if all are stored as numbers or are plain numbers with decimal points."""
        stored = self.columns[column]
        if not isinstance(stored, str):
            return stored[self.rows].astype(np.float64) if stored.dtype.kind in "biuf" else None
        try:
            return None if "_" in stored else np.fromiter(map(float, self.cells(column)), np.float64)
        except ValueError:
            return None

    def numbers(self, column: int) -> Floats:
        """A column's numbers, and NaN for its other cells."""
        if (values := self.array(column)) is not None:
            return values
        cells, codes = self.coded(column)
        return np.array([float(numeral(cell, ".") or numeral(cell) or "nan") for cell in cells])[codes]

    def decimal_mark(self, cells: Iterable[str]) -> str | None:
        """The decimal mark of cells that may run into the thousands, where "1,250" has two readings."""
        doubtful = None
        for cell in cells:
            if doubtful_mark(cell):
                doubtful = cell if "," in cell or not doubtful else doubtful
            elif mark := shown_mark(cell):
                return mark
        if doubtful is None:
            return None
        sample = (self.cells(column, _SAMPLE_ROWS) for column in range(len(self.names)))
        elsewhere = set(map(shown_mark, itertools.chain.from_iterable(sample)))
        if "," in elsewhere:
            return ","
        if "." in elsewhere or "," not in doubtful:
            return "."
        raise ValueError(
            f"the comma in {doubtful!r} may mark decimals or thousands; {give('decimal', *',.')}"
        )


class Rows(NamedTuple):
    """The wanted rows of a table, the columns of their times and values, and their times if they have any."""

    table: Table
    times: list[int]
    values: list[int]
    seconds: Floats | None

    @property
    def free(self) -> list[int]:
        """The other columns."""
        return sorted(set(range(len(self.table.names))) - {*self.times, *self.values})

    def only(self, kept: Bools | Ints) -> "Rows":
        """Some of the rows."""
        return self._replace(
            table=self.table.only(kept), seconds=None if self.seconds is None else self.seconds[kept]
        )


def table_of(names: list[str], rows: Iterable[tuple[int, Sequence[str]]]) -> Table:
    """The table of some rows of text, each with its line number and a cell for every name."""
    lines: list[int] = []
    pieces: list[list[str]] = [[] for _ in names]
    remaining = iter(rows)
    while chunk := list(itertools.islice(remaining, 10 + 2000 // len(names))):
        lines += [line for line, _ in chunk]
        for piece, cells in zip(pieces, zip(*(cells for _, cells in chunk), strict=False), strict=False):
            piece.append(CELL_SEPARATOR.join(cells))
    columns = [CELL_SEPARATOR.join(piece) for piece in pieces]
    return Table(names, columns, np.array(lines, np.int64), np.arange(len(lines)))
