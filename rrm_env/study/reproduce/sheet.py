"""Measurements as rows of named values, their CSV form, and the functions that pick and summarise them."""

import contextlib
import csv
import io
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats

Row = dict[str, Any]  # of numbers and text


class Sheet:
    """Rows that all have the same columns."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = list(rows)

    def __getitem__(self, column: str) -> Floats:
        return np.array([row[column] for row in self.rows], np.float64)

    def where(self, **wanted: Any) -> "Sheet":
        """The rows with these values; a tuple allows any of its items. There must be some."""
        allowed = [(key, value if isinstance(value, tuple) else (value,)) for key, value in wanted.items()]
        found = [row for row in self.rows if all(row[key] in values for key, values in allowed)]
        if not found:
            raise ValueError(f"no measurement has {wanted}")
        return Sheet(found)

    def mean(self, column: str, **wanted: Any) -> float:
        """The mean of a column over the rows that `where` finds."""
        return float(self.where(**wanted)[column].mean())

    def levels(self, column: str) -> list[Any]:
        """A column's distinct values, in order of appearance."""
        return list(dict.fromkeys(row[column] for row in self.rows))

    def curve(self, x: str, y: str, **wanted: Any) -> Floats:
        """The mean of y at each level of x, over the rows that `where` finds."""
        chosen = self.where(**wanted)
        return np.array([chosen.mean(y, **{x: level}) for level in chosen.levels(x)])

    def split(self, label: str) -> dict[str, "Sheet"]:
        """Group the rows by the label that a format string such as "{policy}, {users} users" gives them."""
        parts: dict[str, Sheet] = {}
        for row in self.rows:
            parts.setdefault(label.format_map(row), Sheet(())).rows.append(row)
        return parts

    def over(self, base: "Sheet", column: str, on: Sequence[str]) -> "Sheet":
        """Add a `ratio` to each row: its `column` over that of the row of `base` with the same `on`."""
        below = {tuple(row[key] for key in on): row[column] for row in base.rows}
        divisors = np.array([below[tuple(row[key] for key in on)] for row in self.rows], np.float64)
        with np.errstate(all="ignore"):
            ratios = np.where(self[column] == divisors, 1.0, self[column] / divisors)
        return Sheet(row | {"ratio": ratio} for row, ratio in zip(self.rows, ratios.tolist(), strict=True))

    def to_csv(self) -> str:
        """The rows as CSV text, with ten significant digits for each number."""
        writer = csv.DictWriter(text := io.StringIO(), list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in self.rows:
            writer.writerow({key: f"{v:.10g}" if isinstance(v, float) else v for key, v in row.items()})
        return text.getvalue()

    @classmethod
    def from_csv(cls, text: str) -> "Sheet":
        """Read the text that `to_csv` wrote. A number that is too small for a float stays text."""
        return cls({key: _parsed(v) for key, v in row.items()} for row in csv.DictReader(io.StringIO(text)))


Data = Mapping[str, Sheet]  # by experiment


def rows_of(experiment: str, **wanted: Any) -> Callable[[Data], Sheet]:
    """Picks an experiment's rows, as `Sheet.where` does."""
    return lambda data: data[experiment].where(**wanted)


def mean_of(column: str, form: str) -> Callable[[Sheet], str]:
    """A function for `Grid.cell` that formats the mean of a column."""
    return lambda sheet: format(sheet.mean(column), form)


def listed(values: Iterable[float], form: str = ".3g") -> str:
    return ", ".join(format(value, form) for value in values)


def span(values: Iterable[float], form: str = ".3g") -> str:
    """Format the range of the values as "a to b", or as one number if both ends print alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, "z" + form) for value in (ordered[0], ordered[-1])))


def rising(values: Iterable[float]) -> bool:
    return all(before < after for before, after in itertools.pairwise(values))


def _parsed(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        return float(text) or text
    return text
