"""The terms in which a paper's experiments, figures, tables and claims are declared."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from rrm_env.study.reproduce.sheet import Data, Row, Sheet

T = TypeVar("T")
Size = Literal["tiny", "default", "full"]
Finding = tuple[str, bool | np.bool_]  # what was measured, and whether it passes the claim's test


class Sized(NamedTuple):
    """A setting's value at each size of a run. The tiny size only checks that everything runs."""

    tiny: Any
    default: Any
    full: Any


class Experiment(NamedTuple):
    """One table of measurements. `measure` gets each combination of `sweep`, and `effort`, as keywords.

    Columns that vary together share one key of `sweep`: a tuple of their names, with tuples for values.
    """

    name: str
    measure: Callable[..., Iterable[Row]]
    sweep: Mapping[Any, Any]  # sequences, which become columns
    effort: Mapping[str, Any]
    optional: bool = False  # a folder from an earlier release may lack its table

    def points(self, size: Size) -> list[Row]:
        sweep = at_size(self.sweep, size)
        choices = [
            [dict(zip(key, one, strict=True)) if isinstance(key, tuple) else {key: one} for one in values]
            for key, values in sweep.items()
        ]
        return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*choices)]


class Published(NamedTuple):
    """Values that a paper's text gives: points, or with `up_to` a band from y to there."""

    line: str  # the label of the measured line that these values belong to, and whose colour they take
    label: str
    x: Sequence[float]
    y: Sequence[float]
    up_to: float | None = None
    joined: bool = False  # whether to draw one horizontal line from the first x to the last


class Panel(NamedTuple):
    """A plot of column y against x, with a line for each distinct value of the format string `line`.

    A line whose label begins with one of the paper's algorithms has that algorithm's colour.
    """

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
    published: Sequence[Published] = ()


class Grid(NamedTuple):
    """A table whose rows and columns are the distinct values of two format strings."""

    title: str
    sheet: Callable[[Data], Sheet]
    row: str
    column: str
    cell: Callable[[Sheet], str]
    printed: Sequence[Sequence[str]] = ()  # the paper's own rows


class Claim(NamedTuple):
    """What a paper says and where, our test of that in words, and the same test as a function.

    A claim that is not `comparable` is about something that we cannot measure, such as Matlab's run times.
    Its `check` reports our nearest measurement, which neither confirms nor refutes it.
    """

    source: str
    says: str
    test: str
    check: Callable[[Data], Finding]
    comparable: bool = True


class Paper(NamedTuple):
    letter: str
    title: str
    setup: str  # Markdown: how the experiments are run, and what the paper leaves open
    experiments: Sequence[Experiment]
    panels: Sequence[Panel]
    grids: Sequence[Grid]
    claims: Sequence[Claim]
    algorithms: Sequence[str] = ()  # in the order of their colours


def if_measured(read: Callable[[Data], T], paper: Paper, data: Data) -> T | None:
    """What `read` makes of the data, or None if it needs an optional experiment that they lack."""
    try:
        return read(data)
    except KeyError as error:
        if any(one.optional and error.args == (one.name,) for one in paper.experiments):
            return None
        raise


def at_size(settings: Mapping[T, Any], size: Size) -> dict[T, Any]:
    """The settings with each `Sized` one resolved."""
    return {key: getattr(v, size) if isinstance(v, Sized) else v for key, v in settings.items()}
