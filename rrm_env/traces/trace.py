"""A logged channel, and the checks that refuse an oversized or damaged log."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats

MAX_BYTES = 64 * 2**20  # of a file, and of what a compressed file expands to
MAX_LINES = 2_000_000
MAX_COLUMNS = 1_000_000
MAX_VALUES = 20_000_000  # time x users x subchannels, both as read and as resampled
MAX_USERS = 10_000


@dataclass(frozen=True, eq=False)
class Trace:
    """One user's channel at regular times. It keeps a read-only copy of the array that it is given.

    Attributes:
        snr_db: (time, subchannels) SNR at equal power in dB, all finite. A wideband log has one column.
        period_s: The seconds between rows. None means one row for each frame.
        name: What messages and results call it.
        notes: What the reader filled in, merged or assumed.
    """

    snr_db: Floats
    period_s: float | None = None
    name: str = "trace"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        snr_db = np.array(self.snr_db, dtype=np.float64)
        if snr_db.ndim not in (1, 2) or not snr_db.size:
            raise ValueError(f"snr_db must have the shape (time, subchannels), not {snr_db.shape}")
        if not np.isfinite(snr_db).all():
            raise ValueError("snr_db must be finite")
        if self.period_s is not None and not 0 < self.period_s < math.inf:
            raise ValueError(f"period_s must be a positive number of seconds or None, not {self.period_s}")
        snr_db.flags.writeable = False
        object.__setattr__(self, "snr_db", snr_db.reshape(len(snr_db), -1))

    def __eq__(self, other: object) -> bool:
        """Traces are equal when they hold the same channel, whatever their names and notes."""
        if not isinstance(other, Trace):
            return NotImplemented
        return self.period_s == other.period_s and np.array_equal(self.snr_db, other.snr_db)

    def __hash__(self) -> int:
        return hash((self.period_s, self.snr_db.shape))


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


def remarks(traces: Iterable[Any]) -> list[str]:
    """The notes of channel or packet traces, each after its trace's name.

    A note that three or more traces have, apart from its numbers, is given once.
    """
    similar: dict[str, dict[str, None]] = {}
    for trace in traces:
        for note in trace.notes:
            kind = re.sub(r"\b\d[\d.e+-]*( \w+?)?s?\b", r"\1", note)
            similar.setdefault(kind, {})[f"{trace.name}: {note}"] = None
    lines = []
    for first, *rest in similar.values():
        lines += [first, *rest] if len(rest) < 2 else [f"{first} (likewise in {len(rest)} more traces)"]
    return lines
