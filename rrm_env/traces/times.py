"""Finds a log's time column, and reads it as seconds."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces import dates, headings
from rrm_env.traces.cells import has_clock, is_missing, numeral
from rrm_env.traces.columns import named_if_any, selector
from rrm_env.traces.grid import usual_step
from rrm_env.traces.options import GAPS, NO_COLUMN, SECONDS, UNSORTED, Options, give, listed
from rrm_env.traces.table import Table

_HEAD_ROWS = 50
_TIME = re.compile(r"(?!(\d{1,3}\.){3}\d+:|(.*:){5}|.*::)\d")  # It starts with a digit, and is no address.
_UNITS = ("ms", "s", "us", "ns")
_UNIX_S = (9e8, 4.2e9)  # 1998 to 2103
_SPREADSHEET_DAYS = (36_000, 73_000)  # 1998 to 2099
_LONGEST_PLAIN_STEP_S = 5.0
_COMPACT_DATE = re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\.\d+)?")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+)")


def time_columns(table: Table, options: Options) -> list[int]:
    """The time column, or a date column and a time column, or none."""
    if options.time_column is not None:
        found = named_if_any(table.names, options.time_column)
        if len(found) > 2:
            raise ValueError(f"time_column={options.time_column!r} names {len(found)} columns")
        return found

    def first(column: int) -> str:
        return next((cell for cell in table.cells(column, _HEAD_ROWS) if not is_missing(cell)), "")

    found = [i for i, name in enumerate(table.names) if headings.is_time(name)]
    found = [i for i in found if not all(map(is_missing, table.cells(i)))]
    found = found or [i for i in range(len(table.names)) if has_clock(one := first(i)) and _TIME.match(one)]
    for is_named_so in (headings.is_arrival_time, headings.is_gap) if options.packets else ():
        found = found or [i for i, name in enumerate(table.names) if is_named_so(name)]
    dates = [i for i in found if headings.words(table.names[i]) == ["date"] and not has_clock(first(i))]
    if len(found) == 2 and len(dates) == 1:
        found.remove(dates[0])
        return dates + found if re.match(r"\d+:", first(found[0])) else found
    if len(found) > 1:
        choices = [selector(table.names, [i]) for i in found[:12]]
        raise ValueError(f"several columns hold times; {give('time_column', *choices)}")
    return found or _unnamed_time(table, options)


def clocks(table: Table, columns: Iterable[int]) -> list[str | int]:
    """The columns that mostly rise, and are named after some time or hold Unix times."""
    head = table.only(np.arange(min(len(table), 1000)))
    numbers = {i: head.numbers(i) for i in columns if table.names[i] and i not in table.channel}
    found = [i for i, values in numbers.items() if _rises(values)]
    found = [i for i in found if headings.mentions_time(table.names[i]) or unix_unit(numbers[i][0], 0)]
    return [selector(table.names, [i]) for i in found[:12]]


def _rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).sum() > 3 * (steps < 0).sum())


def _unnamed_time(table: Table, options: Options) -> list[int]:
    """The time of a packet log of one or two bare columns. Any other likely time must be asked for."""
    width = len(table.names)
    if options.packets and table.bare and width <= 2:
        left = [i for i in range(width) if i not in named_if_any(table.names, options.column)]
        rising = [i for i in left if _rises(table.numbers(i)) or (i == 0 and _rises(-table.numbers(i)))]
        fractional = [i for i in left if (table.numbers(i) % 1 > 0).any()]
        for found in (left, [i for i in rising if i == 0], fractional, rising):
            if len(found) == 1:
                return found
    likely = [] if options.period_s else clocks(table, range(width))
    if options.packets:
        likely = likely or [selector(table.names, [i]) for i in range(min(width, 12)) if table.bare]
        raise ValueError(f"no column is known to hold the packets' times; {give('time_column', *likely)}")
    if likely:
        raise ValueError(f"{listed(likely)} may hold the times; {give('time_column', *likely, NO_COLUMN)}")
    return []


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
        remedy = "correct or delete that row" + f", or {give('time_format')}{without}" * (cell == given[0])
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
    fitting = (unit for unit in _UNITS if _UNIX_S[0] <= value * SECONDS[unit] <= _UNIX_S[1])
    return next((unit for unit in fitting if step * SECONDS[unit] < 100), None)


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
        raise ValueError(f"{label} rises by {step:g} a row, in no stated unit; {give('time_unit', *_UNITS)}")
    notes.append(f"read {label} as seconds; if it is not, {give('time_unit', 'ms')}")
    return "s"
