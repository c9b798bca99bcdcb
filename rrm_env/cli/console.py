"""The notes, errors and progress bars of the commands. All of them go to standard error."""

import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from rrm_env.study.display import progress_bar

ARGUMENTS: list[str] = []  # of the command that is running


def note(message: str) -> None:
    """Print a message as one line on standard error."""
    print(" ".join(line.strip() for line in message.splitlines()), file=sys.stderr)


@contextmanager
def lazy_progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """Yield `show(done, total, text)`. The bar appears at the first call, so an early error prints alone."""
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


@contextmanager
def resumable(kept: str | None, options: Callable[[], Sequence[str]] = tuple) -> Iterator[None]:
    """On Ctrl-C, say what is `kept`, if anything, and how to go on: with this command and more `options`."""
    try:
        yield
    except KeyboardInterrupt:
        if kept is None:
            note("interrupted; with --out DIR, the same command would keep its finished work and resume")
        else:
            note(f"interrupted; {kept}. To go on, run: {shlex.join(['rrm', *ARGUMENTS, *options()])}")
        raise SystemExit(130) from None


def fail(message: str) -> NoReturn:
    """Print an error as one line, and exit with status 1."""
    note(f"error: {message}")
    raise SystemExit(1)
