"""Reads a log's time column as seconds."""

import math
import re
from decimal import Decimal

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces import dates, headings
from rrm_env.traces.cells import is_missing, numeral
from rrm_env.traces.grid import usual_step
from rrm_env.traces.options import GAPS, NO_COLUMN, SECONDS, UNSORTED, Options, give
from rrm_env.traces.table import Table

_UNITS = ("s", "ms", "us", "ns")
_UNIX_S = (9e8, 4.2e9)  # 1998 to 2103
_SPREADSHEET_DAYS = (36_000, 73_000)  # 1998 to 2099
_LONGEST_PLAIN_STEP_S = 5.0
_COMPACT_DATE = re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\.\d+)?")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+)")


def read_times(table: Table, columns: list[int], options: Options, notes: list[str]) -> Floats:
    """Each row's seconds since the first, or NaN where its time is missing."""
    cells = list(map(" ".join, zip(*map(table.cells, columns), strict=True)))
    missing = {cell for cell in set(cells) if all(map(is_missing, cell.split()))}
    timed = np.array([cell not in missing for cell in cells])
    given = [cell for cell, has_time in zip(cells, timed, strict=True) if has_time]
    label = table.label(columns[-1])
    without = "" if options.packets else f"; to do without times, {give('time_column', NO_COLUMN)}"
    gaps = options.time_format in GAPS
    time_format = None if gaps or options.time_format == UNSORTED else options.time_format
    if not given:
        raise ValueError(f"{label} holds no times{without}")
    seconds = np.full(len(cells), np.nan)
    try:
        suffix = _WITH_UNIT.fullmatch(given[0])
        unit = headings.time_unit(suffix[2]) if suffix else None
        numbers = [cell.removesuffix(suffix[2]).rstrip() for cell in given] if suffix and unit else given
        if not gaps and (time_format or not numeral(numbers[0]) or _COMPACT_DATE.fullmatch(given[0])):
            seconds[timed] = dates.elapsed(given, time_format)
        else:
            unit = options.time_unit or unit or headings.time_unit(table.names[columns[-1]])
            first, ticks = _ticks(numbers, options.decimal or table.decimal_mark(numbers))
            if gaps:
                steps = first + (ticks[1:] if options.time_format == GAPS[0] else ticks[:-1])
                first, ticks = 0.0, np.append(0.0, steps.cumsum())
            seconds[timed] = ticks * SECONDS[unit or _unit(first, ticks, label, options, notes)]
    except dates.BadTime as bad:
        row, cell = next(pair for pair in enumerate(cells) if pair[1].startswith(bad.args[0]))
        # If the first cell is a time, no option makes one of this cell.
        remedy = "correct or delete that row" if cell != given[0] else give("time_format") + without
        raise ValueError(f"{table.place(row)}, {label}: {cell[:40]!r} is not a time; {remedy}") from None
    return seconds


def _ticks(cells: list[str], decimal: str | None) -> tuple[float, Floats]:
    """The first number, and each number less the first. `Decimal` keeps the digits of a Unix time."""

    def exact(cell: str) -> Decimal:
        number = numeral(cell, decimal)
        if number is None or not abs(float(number)) < 1e30:
            raise dates.BadTime(cell)
        return Decimal(number)

    first = exact(cells[0])
    ticks = {cell: float(exact(cell) - first) for cell in dict.fromkeys(cells)}
    return float(first), np.array([ticks[cell] for cell in cells])


def unix_unit(value: float, step: float) -> str | None:
    """The unit in which a value is a Unix time of our age, with less than 100 s in a `step`."""
    return next(
        (u for u in _UNITS if _UNIX_S[0] <= value * SECONDS[u] <= _UNIX_S[1] and step * SECONDS[u] < 100),
        None,
    )


def _unit(first: float, ticks: Floats, label: str, options: Options, notes: list[str]) -> str:
    """Infer the unit of numeric times that do not state one."""
    step = usual_step(ticks)
    if step is None:
        return "s"
    if unit := unix_unit(first, step):
        notes.append(f"read {label} as Unix time in {unit}")
        return unit
    for unit in _UNITS:
        if options.period_s and math.isclose(step * SECONDS[unit], options.period_s, rel_tol=0.1):
            notes.append(f"read {label} in {unit}, which fits the given period")
            return unit
    if _SPREADSHEET_DAYS[0] <= first <= _SPREADSHEET_DAYS[1] and step < 1e-2:
        raise ValueError(f"{label} may be a spreadsheet's days, or seconds; {give('time_unit', 'day', 's')}")
    if step > _LONGEST_PLAIN_STEP_S or (options.size_bits and not (ticks % 1).any()):
        raise ValueError(
            f"{label} rises by {step:g} a row, in no stated unit; {give('time_unit', 'ms', 's', 'us', 'ns')}"
        )
    notes.append(f"read {label} as seconds; if it is not, {give('time_unit', 'ms')}")
    return "s"
