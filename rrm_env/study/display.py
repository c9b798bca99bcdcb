"""Tables and progress bars for a terminal."""

import shutil
import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


def text_table(rows: Sequence[Sequence[str]], left: int = 1, width: int | None = None) -> str:
    """A table as text, with the first row as its header. The first `left` columns are aligned left.

    Columns that do not fit in `width` continue in another block below, so that no number is ever cut.
    """
    rows = [[printable(cell) for cell in row] for row in rows]
    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    blocks = [list(range(left))]
    for column in range(left, len(sizes)):
        needed = sum(sizes[other] + 2 for other in blocks[-1]) + sizes[column]
        if width is not None and needed > width and len(blocks[-1]) > left:
            blocks.append(list(range(left)))
        blocks[-1].append(column)

    def line(row: Sequence[str], block: list[int]) -> str:
        gaps = {column: " " * (sizes[column] - cell_len(row[column])) for column in block}
        return "  ".join(row[c] + gaps[c] if c < left else gaps[c] + row[c] for c in block).rstrip()

    ruled = [rows[0], ["-" * size for size in sizes], *rows[1:]]
    return "\n\n".join("\n".join(line(row, block) for row in ruled) for block in blocks)


def printable(text: str) -> str:
    """The text in characters that standard output can encode. Some code pages lack even the micro sign."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def terminal_width() -> int:
    """The width of the terminal in characters."""
    return shutil.get_terminal_size((120, 24)).columns


def progress_bar(show: bool = True) -> Progress:
    """A progress bar on standard error. Outside a terminal or a notebook, only its last state is printed."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        disable=not show,
        redirect_stdout=sys.stdout.isatty(),
    )
