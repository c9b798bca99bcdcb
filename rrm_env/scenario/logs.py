"""A logged channel and a logged flow of packets, as a scenario holds them. `rrm_env.traces` reads them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rrm_env.numerics.arrays import Floats

MOST_PACKET_BITS = 1e12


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


@dataclass(frozen=True, eq=False)
class PacketTrace:
    """One flow's packets, sorted by time. It keeps read-only copies of the arrays that it is given.

    Attributes:
        time_s: (packets,) arrival times in seconds. At least two must differ.
        bits: (packets,) sizes in bits, from 1 up.
        name: What messages and results call it.
        notes: What the reader skipped, sorted or assumed.
    """

    time_s: Floats
    bits: Floats
    name: str = "packets"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        time_s, bits = np.array(self.time_s, np.float64), np.array(self.bits, np.float64)
        if time_s.ndim != 1 or time_s.shape != bits.shape:
            raise ValueError(f"time_s and bits must both be (packets,), not {time_s.shape} and {bits.shape}")
        if not (np.isfinite(time_s).all() and ((bits >= 1) & (bits <= MOST_PACKET_BITS)).all()):
            raise ValueError(f"time_s must be finite, and bits from 1 to {MOST_PACKET_BITS:g}")
        if len(np.unique(time_s)) < 2:
            raise ValueError(f"{self.name} needs packets at two or more times, to have an arrival rate")
        order = np.argsort(time_s, kind="stable")
        for name, values in (("time_s", time_s[order]), ("bits", bits[order])):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @cached_property
    def duration_s(self) -> float:
        """The length of one loop of a replay: from the first packet to the last, and one mean gap more."""
        times = np.count_nonzero(np.diff(self.time_s)) + 1
        return float((self.time_s[-1] - self.time_s[0]) * times / (times - 1))

    def arrived_by(self, time_s: Floats) -> Floats:
        """The packets and bits, (2, times), of a looped replay before each of some times since its start."""
        loops, within_s = np.divmod(time_s, self.duration_s)
        packets = np.searchsorted(self.time_s, self.time_s[0] + within_s)
        return np.array(
            [loops * len(self.bits) + packets, loops * self._total_bits[-1] + self._total_bits[packets]]
        )

    @cached_property
    def _total_bits(self) -> Floats:
        return np.concatenate([[0.0], self.bits.cumsum()])

    def __eq__(self, other: object) -> bool:
        """Traces are equal when they hold the same packets, whatever their names and notes."""
        if not isinstance(other, PacketTrace):
            return NotImplemented
        return np.array_equal(self.time_s, other.time_s) and np.array_equal(self.bits, other.bits)

    def __hash__(self) -> int:
        return hash((len(self.bits), self.bits[0]))


def replay_rate_bps(flow: PacketTrace) -> float:
    """The mean arrival rate of a flow that is replayed in a loop."""
    return float(flow.bits.sum() / flow.duration_s)
