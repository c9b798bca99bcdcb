"""Finds from its values which column tells a log's users or subchannels apart.

Such a column, a key, has values that recur and take turns. Many other columns do that too, so a key must
also show two of these four signs:

1. Where rows share a time, it differs between them.
2. Each of its values recurs at regular times.
3. The channel changes much less within the rows of one value than from each row to the next.
4. Its name is that of an identifier, like "vehicle_id".

A column named like a measurement must show the first three, and a counter of frames or slots is never a key.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats, Ints
from rrm_env.traces import headings

_NEARLY_ALL = 0.8
_JITTER = 0.4  # the part of a step by which regular steps may differ


def joined(first: Ints, second: Ints) -> Ints:
    """A code from 0 for each different pair of two codes."""
    pairs = first * (int(second.max(initial=0)) + 1) + second
    codes: Ints = np.unique(pairs, return_inverse=True)[1]
    return codes


def grouped(codes: Ints) -> list[Ints]:
    """The positions of each code, in rising order of both."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def ranks(codes: Ints) -> Ints:
    """How often each row's code has occurred before it."""
    order = np.argsort(codes, kind="stable")
    result = np.empty(len(codes), np.int64)
    result[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return result


@dataclass(frozen=True)
class Evidence:
    """What speaks for a column as a key.

    Attributes:
        rank: Larger for a better key.
        applies: (rows,) whether the row's series is one that the column splits. A user's cell, say, changes
            at a handover, and tells users apart only where two cells have given out the same RNTI.
    """

    rank: tuple[bool, int, int]
    applies: Bools


class Series:
    """A log's rows, as far as they have been told apart.

    Args:
        series: (rows,) a code from 0 for each series.
        times: (rows,) each row's time, or its position in a log with no times.
        levels: (rows,) a value of the channel in dB, or NaN.
    """

    def __init__(self, series: Ints, times: Floats, levels: Floats) -> None:
        self._order = np.lexsort((times, series))
        self._series, self._times, self._levels = series[self._order], times[self._order], levels[self._order]
        new = (np.diff(self._series, prepend=-1) != 0) | (np.diff(self._times, prepend=np.nan) != 0)
        self._instant = np.cumsum(new) - 1  # a code for each time of each series
        self._shared = np.bincount(self._instant) > 1

    def evidence(self, name: str, values: Ints) -> Evidence | None:
        """What speaks for the column `name` with these coded values, or None if it is no key."""
        if headings.is_counter(name) or not 1 < values.max() + 1 <= len(values) / 1.5:
            return None
        values = values[self._order]
        # One row stands for all that agree in series, time and value, as another key may split those.
        rows = np.sort(np.unique(joined(self._instant, values), return_index=True)[1])
        series, times, instant = self._series[rows], self._times[rows], self._instant[rows]
        parts = joined(series, values[rows])
        recurs = ranks(parts) > 0
        returns = recurs & (np.diff(parts, prepend=-1) != 0)
        split = np.bincount(series, returns) >= 2
        others = split[series] & ~_is_commonest(series, parts)
        if not others.any() or len(np.unique(parts[others])) > others.sum() / 1.5:
            return None
        differs = np.bincount(instant) > 1
        separates = differs.sum() >= max(2, _NEARLY_ALL * self._shared.sum())
        if returns.sum() < _NEARLY_ALL * (others & recurs).sum():
            return None

        regular = _is_regular(parts[others], times[others])
        order = np.argsort(joined(self._series, values), kind="stable")
        within = _usual_change(self._levels[order], joined(self._series, values)[order])
        signs = [bool(separates), regular, within < self._change / 2]
        if not (
            all(signs) if headings.is_measurement(name) else sum(signs) + headings.is_identifier(name) >= 2
        ):
            return None
        applies = np.empty(len(values), bool)
        applies[self._order] = (split | (np.bincount(series, differs[instant]) > 0))[self._series]
        named = headings.is_identifier(name) - headings.is_measurement(name)
        return Evidence((signs[0] and regular, len(rows), 2 * sum(signs) + named), applies)

    @cached_property
    def _change(self) -> float:
        return _usual_change(self._levels, self._series)


def _is_commonest(series: Ints, parts: Ints) -> Bools:
    """Whether each row is in the largest part of its series. A flag that is seldom set has a regular one."""
    sizes = np.bincount(parts)[parts] * (len(parts) + 1) - parts  # ties go to the first
    largest = np.zeros(series.max() + 1, np.int64)
    np.maximum.at(largest, series, sizes)
    commonest: Bools = sizes == largest[series]
    return commonest


def _is_regular(parts: Ints, times: Floats) -> bool:
    """Whether nearly every step within a part is like the step before it, or like the usual one."""
    order = np.argsort(parts, kind="stable")
    steps = np.diff(times[order])[np.diff(parts[order]) == 0]
    like = [np.abs(steps - other) <= _JITTER * steps for other in (np.median(steps), np.roll(steps, 1))]
    return bool(np.mean(like[0] | like[1]) >= _NEARLY_ALL)


def _usual_change(levels: Floats, series: Ints) -> float:
    """The median change of the channel from one row of a series to its next."""
    changes = np.abs(np.diff(levels))[np.diff(series) == 0]
    changes = changes[~np.isnan(changes)]
    return float(np.median(changes)) if changes.size else np.inf
