"""The values that a figure draws, with their confidence intervals."""

from collections.abc import Sequence

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.benchmark.measures import OF_THE_REWARD, Measure, measure
from rrm_env.study.benchmark.rows import Result, estimate_of
from rrm_env.study.benchmark.tables import FEW_EPISODES


def estimates(name: str, rows: Sequence[Result], shown: Measure | None = None) -> tuple[str, Floats]:
    """The label of an axis, and (rows, 3): each mean and the ends of its interval, or NaN for none.

    `name` is a metric or one of `OF_THE_REWARD`. `shown` replaces the metric's own label and unit.
    """
    if name in OF_THE_REWARD:
        label, *fields = OF_THE_REWARD[name]
        return label, np.array([[getattr(row, field) for field in fields] for row in rows], float)
    shown = shown or measure(name, rows)
    table = np.array([estimate_of(name, row) for row in rows], float) * shown.factor
    return shown.label, table if shown.most is None else table.clip(0, shown.most)


def about_intervals(marks: str, rows: Sequence[Result]) -> str:
    """A caption's sentence on the intervals, which are drawn as `marks`. It is empty if there are none."""
    if all(row.ci_low is None for row in rows):
        return ""
    count = min(len(row.episodes) // (len(row.runs) or 1) for row in rows)
    rough = f" They are rough, because {count} episodes are too few." if count < FEW_EPISODES else ""
    return f" {marks} are 95% confidence intervals.{rough}"
