"""What the verbs say besides their results. All of it goes to standard error."""

import sys
from typing import NoReturn


def note(message: str) -> None:
    """Print one line."""
    print(" ".join(line.strip() for line in message.splitlines()), file=sys.stderr)


def fail(message: str) -> NoReturn:
    """Print one line, and exit with status 1."""
    note(f"error: {message}")
    raise SystemExit(1)
