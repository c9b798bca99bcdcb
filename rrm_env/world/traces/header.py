"""Finds a log's header among titles, export details and rows of units."""

import itertools
import re

from rrm_env.world.traces import headings
from rrm_env.world.traces.cells import has_clock, is_missing, is_number
from rrm_env.world.traces.dialect import COMMENT, SPACES, Row, filled_width, split
from rrm_env.world.traces.options import Options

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
    """Whether a row is a header like "time,0,1,2", or the "0,1,2" that data frames write."""
    numbers = cells[1 : filled_width(cells)]
    counts_from = [n for n in (0, 1) if numbers == [str(n + i) for i in range(len(numbers))]]
    if len(numbers) < 2 or not counts_from:
        return False
    return _is_known(cells[0], options) or (cells[0], counts_from) in (("", [0]), ("0", [1]))


def find_header(top: list[Row], width: int, options: Options) -> tuple[list[str], int | None]:
    """The columns' names, if any, and the line on which the data starts."""
    names: list[str] = []
    known, start = False, None
    for line, cells in top:
        filled = filled_width(cells)
        numbered = (
            start is None and _numbers_columns(cells, options) and (cells[0] != "0" or _is_no_sample(top))
        )
        if numbered and cells[0] == "0":
            continue
        if not numbered and (is_data(cells) or all(map(is_missing, cells))):
            if start is None and _RULE.fullmatch(" ".join(cells)):
                continue
            if known:
                return names, line
            labelled = bool(cells[0]) and not is_data(cells[:1]) and not is_missing(cells[0])
            if start is None and (not labelled or len(cells) >= width >= filled > 2 or filled == width):
                start = line
        elif len(cells) >= width and (filled > 1 or width == 1):
            if numbered or any(_is_known(cell, options) for cell in cells):
                if known and _is_units(cells):
                    names = _with_units(names, cells)
                else:
                    names, known, start = cells[:filled], True, None
            elif known:
                names = _with_units(names, cells)
            elif start is None and filled <= max(len(row) for _, row in top[-2:]):
                names = cells[:filled]
        elif start is None and any(_is_known(cell, options) for cell in cells) and filled > 1:
            names, known = cells[:filled], True  # too short for the rows, as reading them will say
    return names, start


def _is_no_sample(top: list[Row]) -> bool:
    """Whether a first row of 0, 1, 2... counts past any CQI, or stands above fractions."""
    return len(top[0][1]) > 16 or any("." in cell for _, cells in top[1:] for cell in cells[1:])


def _is_units(cells: list[str]) -> bool:
    return all(
        headings.time_unit(cell) or not (headings.quantity(cell) or headings.is_time(cell)) for cell in cells
    )


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Names that take in a row of units below them."""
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
