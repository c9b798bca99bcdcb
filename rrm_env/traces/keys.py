"""Finds from its values which column tells a log's users or subchannels apart.

Such a column, a key, has values that recur and take turns. Many other columns do that too, so a key must
also show two of these four signs, one of them the first or the second:

1. Where rows share a time, it differs between them.
2. The channel changes much less within the rows of one value than from each row to the next.
3. Each of its values recurs at regular times.
4. Its name is that of an identifier, like "beam_id".

A column named like a measurement or a counter of slots must show more.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats, Ints
from rrm_env.traces import headings

_NEARLY_ALL = 0.8
_CLEAR_DB = 2.0  # a smaller difference between two usual changes may be chance
_JITTER = 0.4  # the part of a step by which regular steps may differ


def pair_codes(first: Ints, second: Ints) -> Ints:
    """Combine two arrays of codes into one, with a code from 0 for each distinct pair."""
    pairs = first * (int(second.max(initial=0)) + 1) + second
    codes: Ints = np.unique(pairs, return_inverse=True)[1]
    return codes


def grouped(codes: Ints) -> list[Ints]:
    """For each code in rising order, the positions at which it occurs."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def ranks(codes: Ints) -> Ints:
    """How often each row's code has occurred before it."""
    order = np.argsort(codes, kind="stable")
    result = np.empty(len(codes), np.int64)
    result[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return result


class Evidence(NamedTuple):
    """The evidence that a column is a key."""

    rank: tuple[bool, bool, int, int]  # larger for a better key. The first says whether signs 1 and 3 hold.
    # Whether the column splits each row's series. A cell does so only where two have given out one RNTI.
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

    @cached_property
    def _change(self) -> float:
        return _usual_change(self._levels, self._series)

    def evidence(self, name: str, values: Ints) -> Evidence | None:
        """The evidence that the column `name` with these coded values is a key, or None if it is not one."""
        if not 1 < values.max() + 1 <= len(values) / 1.5:
            return None
        values = values[self._order]
        # One row stands for all that agree in series, time and value, as another key may split those.
        _, rows, sizes = np.unique(pair_codes(self._instant, values), return_index=True, return_counts=True)
        rows, sizes = np.sort(rows), sizes[np.argsort(rows)]
        series, times, instant = self._series[rows], self._times[rows], self._instant[rows]
        parts = pair_codes(series, values[rows])
        recurs = ranks(parts) > 0
        returns = recurs & (np.diff(parts, prepend=-1) != 0)
        split = np.bincount(series, returns) >= 2
        others = split[series] & ~_is_commonest(series, parts)
        if not others.any() or len(np.unique(parts[others])) > others.sum() / 1.5:
            return None
        differs = np.bincount(instant) > 1
        separates = bool(differs.sum() >= max(2, _NEARLY_ALL * self._shared.sum()))
        # Users that come and go alternate only while they overlap, but then at several times in a row.
        by_part = np.argsort(parts, kind="stable")
        overlaps = differs[instant[by_part]]
        running = np.count_nonzero(overlaps[1:] & overlaps[:-1] & recurs[by_part][1:])
        takes_turns = returns.sum() >= _NEARLY_ALL * (others & recurs).sum()
        if not (takes_turns or (separates and 2 * running >= overlaps.sum())):
            return None

        regular = _is_regular(parts[others], times[others], sizes[others])
        within = pair_codes(self._series, values)
        order = np.argsort(within, kind="stable")
        smoother = _usual_change(self._levels[order], within[order]) < min(
            self._change / 2, self._change - _CLEAR_DB
        )
        distinct = len(np.unique(parts[others]))
        often = others.sum() >= 3 * distinct
        if headings.is_counter(name):
            is_key = separates and regular and smoother
        elif headings.is_measurement(name):
            always = often and differs.sum() >= _NEARLY_ALL * len(differs)
            is_key = separates and regular and (smoother or always)
        elif separates:
            is_key = regular or smoother or headings.is_identifier(name)
        elif others.mean() < 0.2:  # a few rows in another cell or band are handovers
            is_key = False
        elif headings.may_be_subchannel(name):
            is_key = regular and (often or distinct > 1)
        else:
            is_key = often and smoother and (regular or headings.is_identifier(name))
        if not is_key:
            return None
        applies = np.empty(len(values), bool)
        applies[self._order] = (split | (np.bincount(series, differs[instant]) > 0))[self._series]
        signs = separates + regular + smoother + headings.is_identifier(name)
        return Evidence((separates and regular, not headings.is_measurement(name), len(rows), signs), applies)


def _is_commonest(series: Ints, parts: Ints) -> Bools:
    """Whether each row is in the largest part of its series. That part is regular even for a rare flag."""
    sizes = np.bincount(parts)[parts] * (len(parts) + 1) - parts  # ties go to the first
    largest = np.zeros(series.max() + 1, np.int64)
    np.maximum.at(largest, series, sizes)
    commonest: Bools = sizes == largest[series]
    return commonest


def _is_regular(parts: Ints, times: Floats, sizes: Ints) -> bool:
    """Whether the parts nearly always recur after their last or the usual step, with as many rows."""
    order = np.argsort(parts, kind="stable")
    same = np.diff(parts[order]) == 0
    steps, sizes = np.diff(times[order])[same], sizes[order]
    like = [np.abs(steps - other) <= _JITTER * steps for other in (np.median(steps), np.roll(steps, 1))]
    steady = ((np.diff(sizes) == 0) | (sizes[1:] == 1))[same]
    return bool(np.mean((like[0] | like[1]) & steady) >= _NEARLY_ALL)


def _usual_change(levels: Floats, series: Ints) -> float:
    """The median change of the channel from one row of a series to its next."""
    changes = np.abs(np.diff(levels))[np.diff(series) == 0]
    changes = changes[~np.isnan(changes)]
    return float(np.median(changes)) if changes.size else np.inf
