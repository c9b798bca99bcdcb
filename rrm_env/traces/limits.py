"""The checks that refuse an oversized or damaged log."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

MAX_BYTES = 64 * 2**20  # of a file, and of what a compressed file expands to
MAX_LINES = 2_000_000
MAX_COLUMNS = 1_000_000
MAX_VALUES = 20_000_000  # time x users x subchannels, both as read and as resampled
MAX_USERS = 10_000


def check_limit(amount: float, limit: int, things: str, remedy: str = "split the file") -> None:
    """Refuse more than a limit allows."""
    if amount > limit:
        raise ValueError(f"{amount:,.0f} {things} would pass the limit of {limit:,} {things}; {remedy}")


check_lines = partial(check_limit, limit=MAX_LINES, things="lines")
check_columns = partial(check_limit, limit=MAX_COLUMNS, things="columns")
check_values = partial(check_limit, limit=MAX_VALUES, things="values")
check_users = partial(check_limit, limit=MAX_USERS, things="users")


def check_expanded(size: int) -> None:
    """Refuse a compressed file that expands to more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise ValueError(f"the file expands to more than the limit of {MAX_BYTES // 2**20} MiB; split it")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn any exception into a ValueError. Libraries raise nearly every kind on damaged bytes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the warnings concern styles and old headers, never values
            yield
    except Exception as error:
        raise ValueError(f"this {kind} is damaged or cut short ({str(error)[:120] or repr(error)})") from None
