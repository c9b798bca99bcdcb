"""What the verbs say besides their results. All of it goes to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from rrm_env.study.display import progress_bar


def note(message: str) -> None:
    """Print one line."""
    print(" ".join(line.strip() for line in message.splitlines()), file=sys.stderr)


@contextmanager
def late_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A function that shows (done, total, text). The bar starts with it, so that a refusal stands alone."""
    bar = progress_bar()

    def show(done: int, total: int, text: str) -> None:
        if not bar.tasks:
            bar.start()
            bar.add_task(text)
        bar.update(bar.task_ids[0], completed=done, total=total, description=text)

    try:
        yield show
    finally:
        if bar.tasks:
            bar.stop()


def fail(message: str) -> NoReturn:
    """Print one line, and exit with status 1."""
    note(f"error: {message}")
    raise SystemExit(1)
