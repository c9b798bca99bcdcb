"""A log's text as a table, without its titles, comments and totals."""

import itertools
import re
import unicodedata
from collections.abc import Iterator

from rrm_env.traces import headings
from rrm_env.traces.formats.dialect import COMMENT, WHOLE_LINES, Row, filled_width, find_separator, split
from rrm_env.traces.formats.header import commented_header, find_header, is_data
from rrm_env.traces.limits import check_columns, check_lines
from rrm_env.traces.options import Options, count, give
from rrm_env.traces.table import Table, table_of

_PREAMBLE_ROWS = 200
_SAMPLE_LINES = 40
_TOTAL = re.compile(r"\W*(grand total|totals?|sum|mean|average|avg)\b", re.I)
_STATISTICS = r"count|m(in|ax)(imum)?|median|mode|range|st(d|andard)\w*|var(iance)?|(\d+\w* )?percentile"
_STATISTIC = re.compile(rf"\W*({_STATISTICS}|[\d.]+ ?%)(?![a-z])", re.I)
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(?:,(\d+))?\s*")
_LEVEL_IN_PROSE = re.compile(r"(snr|sinr|cqi)\w*[ =:]+[+-]?\d", re.I)
_MINUS_SIGNS = dict.fromkeys(map(ord, "\u2212\u2010\u2012\u2013\u2014"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


def read_table(text: str, options: Options, notes: list[str]) -> Table:
    """The table in a log's text."""
    try:
        table = _read(text, options, notes)
    except ValueError:
        _refuse_console_log(text)
        raise
    if options.column is None and not any(map(headings.quantity, table.names)):
        _refuse_console_log(text)
    return table


def _refuse_console_log(text: str) -> None:
    """Refuse text in which the word SNR or CQI stands before its value, again and again."""
    lines = [line for line in text[:1_000_000].split("\n") if line.strip() and not COMMENT.match(line)]
    found = [line.strip() for line in lines if _LEVEL_IN_PROSE.search(line)]
    if len(found) >= max(2, len(lines) / 50):
        raise ValueError(
            f"this is a console log, not a table: it has lines like {found[0][:70]!r}. "
            "Extract the values into a CSV file with the columns time_s, user and snr_db (or cqi)"
        )


def _read(text: str, options: Options, notes: list[str]) -> Table:
    check_lines(text.count("\n"))
    if re.match(r"\s*(\{|\[\s*[\[{\d-]|<[?!a-z]+[ >])", text):
        raise ValueError("this is JSON or XML, not a table; save it as CSV, with a row for each time")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS | _INVISIBLE)
    original = text.split("\n")
    lines = ["" if COMMENT.match(line) else line for line in original]
    separator, width = _layout(lines, original, options)
    check_columns(width, remedy="give each time a row")
    top = list(itertools.islice((row for row in split(lines, separator) if any(row[1])), _PREAMBLE_ROWS))
    names, start = find_header(top, width, options, notes)
    if start is None:
        begins = f"; it begins {' '.join(top[0][1])[:60]!r}" if top else ""
        raise ValueError(f"the file has no rows of numbers{begins}")
    names = names or commented_header(original[: start - 1], separator, width, options)
    if not names:
        if (skipped := sum(line < start for line, _ in top)) and not notes:
            notes.append(f"skipped {count(skipped, 'line')} above the numbers")
        names = [""] * max(filled_width(cells) for line, cells in top if line >= start)
    # Joined logs repeat their titles and header.
    titles = {lines[line - 1] for line, cells in top if line < start and not is_data(cells[:1])}
    lines = ["" if i < start - 1 or line in titles else line for i, line in enumerate(lines)]
    lines = _without_footer(lines, separator, len(names), notes)
    return table_of(names, _rows(lines, separator, len(names), notes))


def _rows(lines: list[str], separator: str, width: int, notes: list[str]) -> Iterator[Row]:
    """The rows of data, each with a cell for every column."""
    mended = 0
    for line, cells in split(lines, separator):
        if not any(cells) and lines[line - 1] != '""':  # in a table of one column, that is an empty cell
            continue
        if len(cells) < width or any(cells[width:]):
            if sum(map(bool, cells)) != width:
                raise ValueError(f"line {line} has {count(len(cells), 'cell')}, but the table has {width}")
            cells, mended = [cell for cell in cells if cell], mended + 1
        yield line, cells
    if mended:
        notes.append(f"dropped the blank cells of {count(mended, 'row')} that had more cells than the header")


def _layout(lines: list[str], original: list[str], options: Options) -> tuple[str, int]:
    """The separator and the number of columns, judged from lines all through the file."""
    filled = [line for line in lines if re.search(r"[^\s,;|]", line)]
    data = [line for line in filled if re.search(r"\d", line)] or filled
    data = data[min(len(data) // 3, _PREAMBLE_ROWS) :]
    sample = data[:: len(data) // _SAMPLE_LINES + 1]
    separator, width = find_separator(sample, options.decimal)
    pairs = [_DECIMAL_COMMA.fullmatch(line) for line in sample]
    if separator != "," or options.decimal or not all(pairs):
        return separator, width

    # Lines like "12,5" are two columns, or one with a decimal comma.
    above = list(itertools.takewhile(lambda line: not _DECIMAL_COMMA.fullmatch(line), filled))
    if above and "," in above[-1]:
        return separator, width
    if above and headings.quantity(above[-1]):
        return WHOLE_LINES, 1
    fractions = {pair[1] for pair in pairs if pair and pair[1]}
    unlike_fractions = len(set(map(len, fractions))) > 1 and any(f[1:].endswith("0") for f in fractions)
    commented = any(COMMENT.match(line) and "," in line for line in original[:_PREAMBLE_ROWS])
    if unlike_fractions or commented or options.column is not None or options.time_column is not None:
        return separator, width
    raise ValueError(
        f"{sample[0].strip()!r} may be two columns, or one number with a decimal comma; "
        f"{give('decimal', '.', ',')}"
    )


def _without_footer(lines: list[str], separator: str, width: int, notes: list[str]) -> list[str]:
    """The lines without the statistics, or the one unfinished row, at the end."""
    filled = (index for index in reversed(range(len(lines))) if lines[index].strip(" \t,;|"))
    skipped = []
    for index in itertools.islice(filled, 30):
        line, label = lines[index], _STATISTIC.match(lines[index])
        # A label that recurs is a name, such as that of a user.
        if _TOTAL.match(line) or (label and sum(other.startswith(label[0]) for other in lines) <= 2):
            skipped = [f"skipped the summary from line {index + 1} on"]
        elif index == len(lines) - 1 and '"' not in line and len(next(split([line], separator))[1]) < width:
            notes.append(f"skipped line {index + 1}, which is cut short")
        else:
            break
        lines = lines[:index]
    notes += skipped
    return lines
