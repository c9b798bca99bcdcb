"""The checks that refuse an oversized or damaged log."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

MAX_BYTES = 64 * 2**20  # of a file, and of what a compressed file expands to
MAX_LINES = 2_000_000
MAX_COLUMNS = 1_000_000
MAX_VALUES = 20_000_000  # time x users x subchannels, both as read and as resampled
MAX_USERS = 10_000


def check_size(rows: float, columns: int, remedy: str) -> None:
    """Refuse an array of more than `MAX_VALUES` values."""
    if rows * columns > MAX_VALUES:
        raise ValueError(
            f"{rows:,.0f} rows of {columns} would pass the limit of {MAX_VALUES:,} values; {remedy}"
        )


def check_expanded(size: int) -> None:
    """Refuse a compressed file that expands to more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise ValueError(f"the file expands to more than the limit of {MAX_BYTES // 2**20} MiB; split it")


def check_lines(lines: int) -> None:
    """Refuse a table of more than `MAX_LINES` lines."""
    if lines > MAX_LINES:
        raise ValueError(f"the file has more than the limit of {MAX_LINES:,} lines; split it")


def check_users(users: int, remedy: str) -> None:
    """Refuse a log of more than `MAX_USERS` users."""
    if users > MAX_USERS:
        raise ValueError(f"{users:,} users would pass the limit of {MAX_USERS:,}; {remedy}")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn any exception into a ValueError. Libraries raise nearly every kind on damaged bytes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the warnings concern styles and old headers, never values
            yield
    except Exception as error:
        raise ValueError(f"this {kind} is damaged or cut short ({str(error)[:120] or repr(error)})") from None
