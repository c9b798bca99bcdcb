"""Reads Excel workbooks. A sheet becomes text, so that the rules for titles and headers are the same."""

import io
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

from rrm_env.names import unknown
from rrm_env.traces import headings
from rrm_env.traces.columns import mentions_channel
from rrm_env.traces.formats.text import read_table
from rrm_env.traces.limits import MAX_BYTES, MAX_LINES, check_expanded, check_lines, reading
from rrm_env.traces.options import Options, give, listed
from rrm_env.traces.table import Table

_HEADER_LINES = 200


def read_sheets(data: bytes, options: Options, notes: list[str]) -> list[Table]:
    """The chosen sheet, else each sheet with a column of SNR or CQI, else the only sheet with numbers."""
    texts = _texts(data, options.sheet)
    tables, failures, own_notes = {}, {}, dict[str, list[str]]()
    for title, text in texts.items():
        try:
            tables[title] = read_table(text, options, own_notes.setdefault(title, []))
        except ValueError as error:
            failures[title] = f"sheet {title!r}: {error}"
    # A damaged sheet of measurements must not pass for a sheet of remarks.
    for title, failure in failures.items():
        top = texts[title].split("\n", _HEADER_LINES)[:_HEADER_LINES]
        if "no rows of numbers" not in failure and any(mentions_channel(x.split("\t"), options) for x in top):
            raise ValueError(failure)
    if not tables:
        raise ValueError(next(iter(failures.values()), "the workbook is empty"))
    chosen = [title for title, table in tables.items() if mentions_channel(table.names, options)]
    if len(tables) > 1 and (not chosen or options.packets):
        remedy = "save one as CSV" if options.packets else give("sheet", *list(tables)[:12])
        raise ValueError(f"several sheets hold numbers: {listed(list(tables))}; {remedy}")
    # A summary has no times, and the title of a sheet may say that it is of the uplink.
    chosen = [title for title in chosen if any(map(headings.is_time, tables[title].names))] or chosen
    chosen = [title for title in chosen if not headings.is_uplink(title)] or chosen or list(tables)
    if others := [title for title in texts if title not in chosen]:
        notes.append(f"read the sheet {listed(chosen)}, and not {listed(others)}")
    notes += dict.fromkeys(note for title in chosen for note in own_notes[title])
    return [replace(tables[title], title=title if len(chosen) > 1 else "") for title in chosen]


def _texts(data: bytes, sheet: str | int | None) -> dict[str, str]:
    """Each visible sheet with any content, or the chosen one, as tab-separated text."""
    import openpyxl

    with reading("workbook"):
        # data_only takes each formula's last result.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {page.title: page for page in book.worksheets}
    if sheet is None:
        titles = [title for title, page in sheets.items() if page.sheet_state == "visible"]
    elif str(sheet) in sheets:
        titles = [str(sheet)]
    elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
        titles = [list(sheets)[sheet]]
    else:
        raise ValueError(unknown("sheet", sheet, sheets))

    texts, size = {}, 0
    for title in titles:
        rows = []
        with reading("workbook"):
            for cells in _rows(sheets[title]):
                rows.append(cells)
                size += len(cells) + sum(map(len, cells))
                if size > MAX_BYTES or len(rows) > MAX_LINES:
                    break
        check_lines(len(rows))
        width = max(map(len, rows), default=0)
        check_expanded(size := size + sum(width - len(cells) for cells in rows if cells))
        padded = (cells + [""] * (width - len(cells)) if cells else [] for cells in rows)
        text = "".join("\t".join(cells) + "\n" for cells in padded)
        if text.strip():
            texts[title] = text
    return texts


def _text(value: Any) -> str:
    if isinstance(value, timedelta):  # whose hours may pass 24
        return f"{value // timedelta(hours=1)}:{str(value).partition(':')[2]}"
    return " ".join(str(value).split()).removesuffix(" 00:00:00")


def _rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # the stated size of a sheet is often wrong
    for values in page.iter_rows(values_only=True):
        cells = ["" if value is None else _text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        # A quote must not open a quoted cell, unless the sheet is lines of CSV pasted into one column.
        yield cells if len(cells) == 1 else [cell.replace('"', "'") for cell in cells]
