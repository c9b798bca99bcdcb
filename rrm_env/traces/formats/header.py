"""Finds a log's header among titles, export details and rows of units."""

import itertools
import re

from rrm_env.traces import headings
from rrm_env.traces.cells import has_clock, is_missing, is_number, numeral
from rrm_env.traces.formats.dialect import COMMENT, SPACES, Row, filled_width, split
from rrm_env.traces.options import Options

_RULE = re.compile(r"[\s|:+=-]*[=-]{3}[\s|:+=-]*")


def is_data(cells: list[str]) -> bool:
    """Whether a row holds a number or a time."""
    return any(is_number(cell) or (has_clock(cell) and cell[0].isdigit()) for cell in cells)


def _is_known(name: str, options: Options) -> bool:
    """Whether a name is one that the reader looks for."""
    asked = name.lower() in (
        str(choice).lower() for choice in (options.column, options.time_column) if choice
    )
    return bool(headings.quantity(name) or headings.is_time(name) or (asked and not is_number(name)))


def _numbers_columns(cells: list[str], options: Options) -> bool:
    """Whether a row is a header like "time,70,71", or the ",0,1,2" of a data frame with its index."""
    numbers = cells[1 : filled_width(cells)]
    if not cells[0]:
        return bool(numbers) and _counts(numbers, 0)
    distinct = len(set(numbers)) == len(numbers) > 1 and all(map(str.isdecimal, numbers))
    counting = _counts(numbers, 0) or _counts(numbers, 1)
    return distinct and (_is_known(cells[0], options) if counting else headings.is_time(cells[0]))


def _counts(cells: list[str], first: int) -> bool:
    return cells == [str(first + i) for i in range(len(cells))]


def find_header(
    top: list[Row], width: int, options: Options, notes: list[str]
) -> tuple[list[str], int | None]:
    """The columns' names, if any, and the line on which the data starts.

    The header is the last row with a known name, else the last row of text above the numbers. Rows that
    begin with a word may be export details like "Rows,120", so a header can still follow them.
    """
    names: list[str] = []
    known, start = False, None
    for position, (line, cells) in enumerate(top):
        filled = filled_width(cells)
        if start is None and _numbers_columns(cells, options):
            names, known = cells[:filled], True
        elif position == 0 and _counts(cells[:filled], 0) and _is_no_sample(top, options):
            notes.append(f"took line {line}, which counts from 0, as the columns' numbers and not as values")
        elif is_data(cells) or all(map(is_missing, cells)):
            if start is None and _RULE.fullmatch(" ".join(cells)):
                continue
            worded = not is_data(cells[:1]) and not is_missing(cells[0])
            if known and not worded:
                return names, start or line
            if known or not worded or filled == width or len(cells) >= width >= filled > 2:
                start = start or line
        elif (filled == 1 and width > 1) or cells[:filled] == names:
            continue  # a title, or the header again
        elif any(_is_known(cell, options) for cell in cells) and not (known and _is_units(cells)):
            if len(cells) >= width or not names:
                names, known, start = cells[:filled], True, None
        elif start is not None:
            continue
        elif known and any(re.search(r"\d", cell) for cell in cells):
            start = line  # damaged data, which must not pass for a row of units
        elif known:
            names = _with_units(names, cells)
        elif width <= len(cells) and filled <= max(len(row) for _, row in top[-2:]):
            names = cells[:filled]
    return names, start


def _is_no_sample(top: list[Row], options: Options) -> bool:
    """Whether a first row of 0, 1, 2... is the header that pandas writes for unnamed columns."""
    width, below = filled_width(top[0][1]), [cells for _, cells in top[1:]]
    if not below or not is_data(below[0]):
        return False
    if width == 1:  # a single 0 is likely to be a value, unless all other values have a decimal point
        pointed = all("." in cells[0] for cells in below)
        return pointed and (len(below) >= 20 or any(cells[0].endswith(".0") for cells in below))
    firsts = [float(numeral(cells[0]) or "nan") for cells in below[:2]]
    # A first column that goes on from 0 in even steps holds times, as does one that the user calls so.
    starts_times = firsts[0] > 0 and (firsts[-1] == 2 * firsts[0] or str(options.time_column) == "0")
    return width > 16 or not (starts_times or options.user_column is not None)


def _is_units(cells: list[str]) -> bool:
    return all(
        headings.time_unit(cell) or not (headings.quantity(cell) or headings.is_time(cell)) for cell in cells
    )


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Add to each name its unit, from the row of units below the header."""
    return [
        f"{name} ({unit.strip('()[]')})" if headings.stated_unit(unit) or headings.time_unit(unit) else name
        for name, unit in zip(names, itertools.chain(units, itertools.repeat("")), strict=False)
    ]


def commented_header(above: list[str], separator: str, width: int, options: Options) -> list[str]:
    """The names in the last comment that lists the columns, as `numpy.savetxt` writes them."""
    for line in reversed(above):
        if (mark := COMMENT.match(line)) and line.count('"') % 2 == 0:
            _, names = next(split([line[mark.end() :].lstrip("# ")], separator))
            known = sum(_is_known(name, options) for name in names)
            prose = separator == SPACES and known < 2  # "# SNR log" over two columns
            short = all(len(headings.words(name)) <= 4 for name in names)
            if filled_width(names) == width and known and short and not prose:
                return names[:width]
    return []
