"""The terms in which a paper's experiments, figures, tables and claims are declared."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from rrm_env.study.reproduce.sheet import Row, Sheet

Size = Literal["tiny", "default", "full"]
Data = Mapping[str, Sheet]  # by experiment
Finding = tuple[str, bool | np.bool_]  # what was measured, and whether it passes the claim's test


class Sized(NamedTuple):
    """A setting at each size. The tiny one only shows that everything runs."""

    tiny: Any
    default: Any
    full: Any


class Experiment(NamedTuple):
    """`measure` is called with each combination of `sweep`, and with `effort`, all as keywords."""

    name: str
    measure: Callable[..., Iterable[Row]]
    sweep: Mapping[str, Any]  # sequences, which become columns
    effort: Mapping[str, Any]

    def points(self, size: Size) -> list[Row]:
        sweep = at_size(self.sweep, size)
        return [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


class Panel(NamedTuple):
    """Columns y against x, with a line for each distinct value of the format string `line`."""

    title: str
    sheet: Callable[[Data], Sheet]
    x: str
    y: str
    line: str
    x_label: str
    y_label: str
    x_scale: Literal["linear", "log", "levels"] = "linear"  # levels are spaced evenly
    y_scale: Literal["linear", "log"] = "linear"
    spread: bool = False  # the median and the whole range, in place of the mean


class Grid(NamedTuple):
    """A table whose rows and columns are the distinct values of two format strings."""

    title: str
    sheet: Callable[[Data], Sheet]
    row: str
    column: str
    cell: Callable[[Sheet], str]
    printed: Sequence[Sequence[str]] = ()  # the paper's own rows


class Claim(NamedTuple):
    """What a paper says and where, our test of that in words, and the same test as a function."""

    source: str
    says: str
    test: str
    check: Callable[[Data], Finding]


class Paper(NamedTuple):
    letter: str
    title: str
    setup: str  # Markdown: how the experiments are run, and what the paper leaves open
    experiments: Sequence[Experiment]
    panels: Sequence[Panel]
    grids: Sequence[Grid]
    claims: Sequence[Claim]


def at_size(settings: Mapping[str, Any], size: Size) -> dict[str, Any]:
    """The settings with each `Sized` one resolved."""
    return {key: getattr(v, size) if isinstance(v, Sized) else v for key, v in settings.items()}


def rows_of(experiment: str, **wanted: Any) -> Callable[[Data], Sheet]:
    """Picks an experiment's rows, as `Sheet.where` does."""
    return lambda data: data[experiment].where(**wanted)


def mean_of(column: str, form: str) -> Callable[[Sheet], str]:
    """A cell that shows a column's mean."""
    return lambda sheet: format(sheet.mean(column), form)


def listed(values: Iterable[float], form: str = ".3g") -> str:
    return ", ".join(format(value, form) for value in values)


def span(values: Iterable[float], form: str = ".3g") -> str:
    """The least and the largest, or one of them where they look alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, "z" + form) for value in (ordered[0], ordered[-1])))


def rising(values: Iterable[float]) -> bool:
    return all(before < after for before, after in itertools.pairwise(values))
