"""Puts a log's rows at regular times, and fills what is missing."""

import math
from collections.abc import Callable

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats, Ints
from rrm_env.traces.keys import pair_codes, ranks
from rrm_env.traces.limits import MAX_VALUES, check_values
from rrm_env.traces.options import NO_COLUMN, Options, count, give

_LATE_STEPS = 3.5  # how far back a row's time may lie, and the row still be sorted into place
_GAP_S, _GAP_STEPS = 60.0, 10  # a gap longer than both is a break between recordings
BY_ROW = f"to take the rows as they come, {give('time_column', NO_COLUMN)} and {give('period_s')}"


def usual_step(times: Floats) -> float | None:
    """The mean of the steps near the median one, as the roundest number that their jitter allows."""
    steps = np.diff(np.unique(times))
    if not steps.size:
        return None
    median = np.quantile(steps, 0.5, method="lower")
    regular = steps[np.abs(steps - median) < 0.4 * median]
    mean = float(regular.mean())
    slack = max(float(np.ptp(regular)) / len(regular), 1e-9 * mean)
    return next(step for digits in range(17) if abs((step := float(f"{mean:.{digits}e}")) - mean) <= slack)


def in_order(seconds: Floats, place: Callable[[int], str], notes: list[str]) -> Ints:
    """The order of one series' rows by time. `place` names a row. A clock that jumps back is refused."""
    rows, step = np.arange(len(seconds)), usual_step(seconds)
    if step is None:
        return rows
    if (np.diff(seconds) <= 0).all():
        rows = rows[::-1]
        notes.append("reversed the rows, which ran from last to first")
    times = seconds[rows]
    late = np.maximum.accumulate(times) - times
    restarts = (late > _LATE_STEPS * step) | ((times == times[0]) & (late > 1.5 * step))
    if restarts.any():
        row = restarts.argmax()
        raise ValueError(
            f"{place(rows[row])}: the time goes back by {late[row]:g} s. If another user's rows begin there, "
            f"add a column that names the user. Otherwise sort or split the file, or, {BY_ROW}"
        )
    if late.any():
        notes.append(f"sorted {count(int(np.count_nonzero(late)), 'late row')} into place")
        rows = rows[np.argsort(times, kind="stable")]
    return rows


def side_by_side(
    snr_db: Floats, seconds: Floats | None, subchannel: Ints, notes: list[str]
) -> tuple[Floats, Floats | None]:
    """Merge rows of one subchannel each into a row for each time. Without times, they are paired in order."""
    times, row = np.unique(ranks(subchannel) if seconds is None else seconds, return_inverse=True)
    position = np.unique(subchannel, return_inverse=True)[1]
    check_values(len(times) * (position.max() + 1) * snr_db.shape[1])
    cells = pair_codes(row, position)
    order = np.argsort(cells, kind="stable")
    firsts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    if merged := len(cells) - len(firsts):
        notes.append(f"averaged {count(merged, 'row')} into others of the same time and subchannel")
    values = np.full((len(times), position.max() + 1, snr_db.shape[1]), np.nan)
    values[row[order[firsts]], position[order[firsts]]] = _means(snr_db[order], firsts)
    return values.reshape(len(times), -1), None if seconds is None else times.astype(np.float64)


def resample(
    snr_db: Floats, seconds: Floats, options: Options, traces: int, notes: list[str]
) -> tuple[Floats, float | None]:
    """The SNR at regular times from the first row's, and their period.

    The `seconds` must rise. The limit on values is shared between the log's `traces`.
    """
    step = usual_step(seconds)
    if step is None:
        return hold(snr_db, notes), options.period_s
    kept = without_outages(snr_db, seconds, step, options.max_gap_s, notes)
    snr_db, period_s = snr_db[kept], options.period_s or step
    times = _without_breaks(seconds[kept], _longest_gap(step, options.max_gap_s), step, notes)
    shift = min(step, period_s) / 2  # so that jitter moves no row into the period before
    periods = (float(times[-1]) + shift) // period_s + 1
    if periods > len(times):
        enough = 2 * periods * period_s * snr_db.shape[1] * traces / MAX_VALUES
        longer = float(f"1e{math.ceil(math.log10(np.clip(enough, 1e-300, 1e300)))}")
        check_values(periods * snr_db.shape[1] * traces, remedy=f"for fewer rows, {give('period_s', longer)}")
    slots = np.floor((times + shift) / period_s).astype(np.int64)
    firsts = np.flatnonzero(np.diff(slots, prepend=-1))
    if merged := len(slots) - len(firsts):
        notes.append(f"averaged {count(merged, 'row')} into others of the same period")
    samples = hold(_means(snr_db, firsts) if merged else snr_db, notes)
    if empty := int(slots[-1]) + 1 - len(firsts):
        notes.append(f"held the last value over {count(empty, 'period')} with no row")
    return np.repeat(samples, np.diff(slots[firsts], append=slots[-1] + 1), axis=0), period_s


def without_outages(
    snr_db: Floats, seconds: Floats, step: float, max_gap_s: float | None, notes: list[str]
) -> Bools:
    """The rows to keep: all but the runs without a value that are longer than the longest allowed gap."""
    known = ~np.isnan(snr_db).all(axis=1)
    if np.count_nonzero(known) > 3:  # the channel may be measured less often than rows are written
        step = max(step, usual_step(seconds[known]) or step)
    before = np.maximum.accumulate(np.where(known, seconds, seconds[0]))
    after = np.minimum.accumulate(np.where(known, seconds, seconds[-1])[::-1])[::-1]
    longest = _longest_gap(step, max_gap_s)
    kept: Bools = known | (after - before <= longest)
    if cut := int((~kept).sum()):
        notes.append(f"cut out {count(cut, 'row')} with no value, in runs longer than {longest:g} s")
    return kept


def hold(snr_db: Floats, notes: list[str]) -> Floats:
    """Give each NaN the last value before it in its column, or at the start the first one after it."""
    missing = np.isnan(snr_db)
    if not missing.any():
        return snr_db
    if missing.all(axis=0).any():
        raise ValueError(f"subchannel {missing.all(axis=0).argmax()} has no value at any time")
    notes.append(f"filled {count(int(missing.sum()), 'missing value')} of {missing.size}")
    sources = np.where(missing, missing.argmin(axis=0), np.arange(len(snr_db))[:, None])
    return np.take_along_axis(snr_db, np.maximum.accumulate(sources, axis=0), axis=0)


def _longest_gap(step: float, max_gap_s: float | None) -> float:
    return max(max_gap_s, 1.5 * step) if max_gap_s else max(_GAP_S, _GAP_STEPS * step)


def _without_breaks(times: Floats, longest: float, step: float, notes: list[str]) -> Floats:
    """Rising times, from 0, with each overlong gap closed to one step."""
    gaps = np.diff(times, prepend=times[0])
    cuts = np.where(gaps > longest, gaps - step, 0.0)
    if cuts.any():
        notes.append(f"cut out {count(int(np.count_nonzero(cuts)), 'break')}, {cuts.sum():g} s in all")
    return np.cumsum(np.where(cuts > 0, step, gaps))


def _means(snr_db: Floats, firsts: Ints) -> Floats:
    """The mean of each run of rows, ignoring NaN. The mean of equal values is exact, to keep their CQI."""
    known = ~np.isnan(snr_db)
    totals = np.add.reduceat(np.where(known, snr_db, 0.0), firsts)
    counts = np.add.reduceat(known, firsts, dtype=np.int64)
    means: Floats = np.clip(
        totals / counts.clip(min=1), np.fmin.reduceat(snr_db, firsts), np.fmax.reduceat(snr_db, firsts)
    )
    return means
