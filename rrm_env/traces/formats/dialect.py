"""Finds what separates a log's cells, and splits its lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from rrm_env.traces.cells import is_number

Row = tuple[int, list[str]]  # a line number and the cells

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%+|//|```|sep=.$)")
SPACES = " "
WHOLE_LINES = "\x1f"  # occurs in no log, so each line is one cell

# Among spaces, a quoted text, a date with its time, and a word with its unit are each one cell.
_WORD = re.compile(
    r'"([^"]*)"|((?:date\s+(?=time\b)|\d+[./-]\d+[./-]\d+\s+(?=\d+:))?\S+(?:\s+(?:[(\[]\S*[)\]]|(?:db|[ap]m)\b))*)',
    re.I,
)
_ONLY_NUMBERS = re.compile(r"[\d\s.,+-]*")


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Each row's line number, from 1, and its trimmed cells."""
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            plain = _ONLY_NUMBERS.fullmatch(line)
            yield number, line.split() if plain else [quoted or word for quoted, word in _WORD.findall(line)]
        return
    ended = (line.rstrip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number} has a stray quote or an overlong cell ({error})") from None


def filled_width(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def find_separator(sample: list[str], decimal: str | None) -> tuple[str, int]:
    """The separator of some lines of data, and their usual `filled_width`."""
    for separator in ("\t", ";", "|", ",", SPACES):
        rows = [_split_alone(line, separator) for line in sample]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        if separator == "," and _commas_are_decimal(sample, rows, decimal):
            continue
        widths = Counter(map(filled_width, rows))
        return separator, max(widths, key=lambda width: (widths[width], width))
    return WHOLE_LINES, 1


def _split_alone(line: str, separator: str) -> list[str]:
    try:
        return next(split([line], separator))[1]
    except ValueError:
        return []


def _commas_are_decimal(sample: list[str], rows: list[list[str]], decimal: str | None) -> bool:
    """Whether lines like "1,5 2,25" are better split at their spaces."""
    if decimal is not None:
        return decimal == "," and not any('"' in line for line in sample)
    joined = (
        any(len(parts := cell.split()) > 1 and all(map(is_number, parts)) for cell in row) for row in rows
    )
    return 2 * sum(joined) > len(rows)
