"""Parses one cell of a log's table: a number, a missing value, a time or text."""

import re
from decimal import Decimal

_MISSING = re.compile(r"-*|\?|\.|[+-]?nan|n[/.]?a\.?|<na>|nat|null|none|nil|missing|#n/a|#[\w/]+[!?]", re.I)
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?|inf(inity)?)", re.I | re.A)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{groups} ']\d{{3}})+([{mark}]\d*)?", re.A)
    for mark, groups in (".,", ",.")
}
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HEXADECIMAL = re.compile(r"\d+e\d+", re.I)  # such as the RNTI 46e2
_CLOCK = re.compile(r"\d:\d\d|\d[_T ]\d\d[.-]\d\d[.-]\d\d")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value."""
    return _MISSING.fullmatch(cell) is not None


def has_clock(cell: str) -> bool:
    """Whether a cell holds a time of day."""
    return _CLOCK.search(cell) is not None


def numeral(cell: str, decimal: str | None = None) -> str | None:
    """A cell's number in Python's syntax, or None. Without `decimal`, both decimal marks are accepted."""
    cell = cell.removeprefix("'")  # a spreadsheet's mark for a number kept as text
    if decimal != "," and _PLAIN.fullmatch(cell):
        return cell
    for mark in decimal or ",.":
        if _GROUPED[mark].fullmatch(cell):
            return re.sub(rf"[^\d+{mark}-]", "", cell).replace(",", ".")
        if (mark == "." or "." not in cell) and _PLAIN.fullmatch(plain := cell.replace(mark, ".")):
            return plain
    return None


def split_db(cell: str) -> tuple[str, bool]:
    """A cell without its trailing "dB", and whether it had one."""
    return (cell[:-2].rstrip(), True) if cell[-2:].lower() == "db" else (cell, False)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with or without "dB"."""
    return numeral(split_db(cell)[0]) is not None


def shown_mark(cell: str) -> str | None:
    """The decimal mark of a number, if it can be read with only one of the two marks."""
    if "." not in cell and "," not in cell:
        return None
    marks = [mark for mark in ".," if numeral(cell, mark)]
    return marks[0] if len(marks) == 1 else None


def doubtful_mark(cell: str) -> bool:
    """Whether a number's mark may be for decimals or for thousands, as in "1,250"."""
    return _ONE_GROUP.fullmatch(cell) is not None


def identity(cell: str) -> Decimal | str | None:
    """A key for comparing cells: "1" equals "1.0", and case is ignored. It is None for a missing value."""
    if is_missing(cell):
        return None
    number = numeral(cell, ".") or numeral(cell)
    return Decimal(number) if number and not _HEXADECIMAL.fullmatch(cell) else cell.lower()
