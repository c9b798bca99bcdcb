"""Turns dates and times of day into seconds."""

import functools
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.traces.options import give

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_DAY_S = 86400.0
_ORDERS = ("day-first", "month-first")  # values of `time_format`
_CLOCK = re.compile(r"(?<![\d:+])(\d+):([0-5]\d):([0-5]\d|60)(?:[.,:](\d+))?")
_MINUTES = re.compile(r"(\d+):([0-5]\d[.,]\d+)")  # how spreadsheets show a time with a fraction
_YEAR_FIRST = re.compile(
    r"(\d{4})[./-]?(\d\d)[./-]?(\d\d)[_T -]?(\d\d)[.:-]?(\d\d)[.:-]?(\d\d)(?:[._](\d+))?"
)
_YEAR_LAST = re.compile(r"(?<![\d./:-])(\d\d?)[./-](\d\d?)[./-]\d\d")
# dateutil reads "GMT+0100" as POSIX does, an hour behind. Loggers mean an hour ahead, as JavaScript does.
_ZONE_PREFIX = re.compile(r"(?:GMT|UTC) ?([+-][\d:]+)(?: \(.*\))?")
_SUMMER_TIME = re.compile(r"[A-Z]+DT|[CEW]EST|BST|MESZ")


class BadTime(Exception):
    """A cell cannot be read as a time."""


def elapsed(cells: list[str], time_format: str | None) -> Floats:
    """Seconds since the first cell. Times with no date run on past midnight."""
    if time_format and time_format not in _ORDERS:
        dated = re.search("%[dcxj]", time_format)
        cycle_s = None if dated else _DAY_S if re.search("%[HIX]", time_format) else 3600.0
        return _since_first([_formatted(cell, time_format) for cell in cells], cycle_s)
    if re.fullmatch(r"\d+:\d\d", cells[0]):
        raise ValueError(
            f"{cells[0]!r} may be hours and minutes, or minutes and seconds; "
            f"{give('time_format', '%M:%S', '%H:%M')}"
        )
    if _MINUTES.fullmatch(cells[0]):
        return _since_first([_minutes(cell) for cell in cells], 3600.0)
    cycle_s = _DAY_S if re.match(r"\d+:[\d:.,]+\s*([ap]m|z)?$", cells[0], re.I) else None
    orders = [time_format == _ORDERS[0]] if time_format else _day_orders(cells)
    readings = [_since_first([_moment(cell, order) for cell in cells], cycle_s) for order in orders]
    if not np.array_equal(readings[0], readings[-1]):
        raise ValueError(f"{cells[0]!r} may have the day or the month first; {give('time_format', *_ORDERS)}")
    return readings[0]


def _since_first(microseconds: list[int], cycle_s: float | None) -> Floats:
    seconds = np.array([moment - microseconds[0] for moment in microseconds]) / 1e6
    if cycle_s:
        seconds[1:] += cycle_s * np.cumsum(np.diff(seconds) < -0.9 * cycle_s)
    return seconds


def _day_orders(cells: list[str]) -> list[bool]:
    """The values of "the day comes first" that the dates allow."""
    pairs = {(int(date[1]), int(date[2])) for cell in cells if (date := _YEAR_LAST.search(cell))}
    if not pairs:
        return [False]
    # Each pair is a date's first two numbers, and the one that is the month must be at most 12.
    orders = [False] if all(month <= 12 for month, _ in pairs) else []
    if all(month <= 12 for _, month in pairs):
        orders.append(True)
    return orders or [False, True]


def _microseconds(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def _formatted(cell: str, time_format: str) -> int:
    try:
        return _microseconds(datetime.strptime(cell, time_format))
    except (ValueError, re.error):
        raise BadTime(cell) from None


def _minutes(cell: str) -> int:
    if not (parts := _MINUTES.fullmatch(cell)):
        raise BadTime(cell)
    return round((60 * int(parts[1]) + float(parts[2].replace(",", "."))) * 1e6)


def _moment(cell: str, day_first: bool) -> int:
    """A cell's time in microseconds."""
    text = cell
    if parts := _YEAR_FIRST.fullmatch(cell):
        text = "{}-{}-{} {}:{}:{}.{}".format(*parts.groups("0"))
    try:
        if not (clock := _CLOCK.search(text)):
            if ":" not in text and not re.search(r"\d{4}\D+\d|\d\D+\d{4}|\d{8}T", text):
                raise BadTime(cell)  # dateutil would make a date of "7" or "May"
            return _parse(text, day_first)
        within_hour = round((60 * int(clock[2]) + float(f"{clock[3]}.{clock[4] or 0}")) * 1e6)
        if clock[0] == text:
            return int(clock[1]) * 3600 * 10**6 + within_hour
        # dateutil is slow, so it sees each hour only once.
        return (
            _parse(f"{text[: clock.start()]}{clock[1]}:00:00{text[clock.end() :]}", day_first) + within_hour
        )
    except (ValueError, ArithmeticError):
        raise BadTime(cell) from None


@functools.lru_cache(maxsize=256)
def _parse(text: str, day_first: bool) -> int:
    from dateutil import parser

    default = _EPOCH.replace(tzinfo=None)
    text = _ZONE_PREFIX.sub(r"\1", text)
    return _microseconds(parser.parse(text, default=default, dayfirst=day_first, tzinfos=_zone_offset))


def _zone_offset(name: str | None, offset_s: int | None) -> int:
    """A zone's offset in seconds. Only differences matter, so a named zone needs only its summer hour."""
    return offset_s or (3600 if _SUMMER_TIME.fullmatch(name or "") else 0)
