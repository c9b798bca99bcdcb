"""Packet arrivals for one group of users. Each source starts in its steady state."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Ints
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.logs import replay_rate_bps
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import XR_JITTER_LIMIT, XR_SIZE_DEVIATION, XR_SIZE_LIMIT, Group, Traffic
from rrm_env.user_functions import check_range, checked_array
from rrm_env.world.user_model import UserModel

SPEECH_BITS, SPEECH_PERIOD_S = 320, 0.02
SILENCE_BITS, SILENCE_PERIOD_S = 120, 0.16
_LEAST_BITS = 1e-3  # Fewer bits are no arrival, as the queues would treat them as a rounding error.

Arrivals = tuple[Array, Array]  # packets, and their bits in all: (frames, users) each


class Source(Protocol):
    def draw(self, frames: int) -> Arrivals:
        """Return the packets and bits that arrive in time for each of the next frames."""


class _Base:
    """The base of the traffic sources. `load` is the episode's factor on the arrival rate."""

    def __init__(self, scenario: Scenario, group: Group, rng: np.random.Generator, load: float) -> None:
        self._scenario, self._frame_s = scenario, scenario.cell.frame_s
        self._name, self._users = group.name, group.users
        self._traffic = group.traffic if load == 1 else group.traffic.at_load(load)
        self._rng, self._load = rng, load
        self._start()

    def _start(self) -> None:
        """Draw the source's initial state, if it keeps any between calls."""

    def _packets(self, packets: Array) -> Arrivals:
        return packets, packets * self._traffic.packet_bits

    def _objects(self, counts: Array, mean_bits: float) -> Arrivals:
        """Video frames or files of log-normal size, each cut into packets."""
        where = np.repeat(np.flatnonzero(counts), counts[counts > 0])
        sizes = object_packets(self._traffic, mean_bits, len(where), self._rng)
        return self._packets(np.bincount(where, sizes, counts.size).reshape(counts.shape))


class Poisson(_Base):
    def draw(self, frames: int) -> Arrivals:
        mean = self._traffic.rate_bps * self._frame_s / self._traffic.packet_bits
        return self._packets(self._rng.poisson(mean, (frames, self._users)))


class Files(_Base):
    def draw(self, frames: int) -> Arrivals:
        mean = self._traffic.rate_bps * self._frame_s / self._traffic.file_bits
        return self._objects(self._rng.poisson(mean, (frames, self._users)), self._traffic.file_bits)


class Periodic(_Base):
    def _start(self) -> None:
        self._clock = _Counter(self._rng.random(self._users))

    def draw(self, frames: int) -> Arrivals:
        return self._packets(self._clock.ticks(frames, self._frame_s / self._traffic.period_s))


class Video(Periodic):
    def draw(self, frames: int) -> Arrivals:
        pictures = self._clock.ticks(frames, self._frame_s / self._traffic.period_s)
        return self._objects(pictures, self._traffic.rate_bps * self._traffic.period_s)


class ExtendedReality(_Base):
    """Pictures at a fixed rate from a random phase, each moved by its own jitter. A picture is one packet."""

    def _start(self) -> None:
        self._phase, self._frame = self._rng.random(self._users), 0
        self._reach_s = XR_JITTER_LIMIT * self._traffic.jitter_s
        self._next = -math.ceil(self._reach_s * self._traffic.fps)  # An earlier picture can arrive after 0.
        self._coming = np.zeros((3, 0))  # the frame, user and bits of each picture that is drawn and not due

    def draw(self, frames: int) -> Arrivals:
        traffic, first, self._frame = self._traffic, self._frame, self._frame + frames
        end = math.ceil((self._frame * self._frame_s + self._reach_s) * traffic.fps)
        numbers, self._next = np.arange(self._next, end), end
        limits = [XR_JITTER_LIMIT, XR_SIZE_LIMIT / XR_SIZE_DEVIATION]
        jitter, size = _truncated_normal(self._rng, np.tile(limits, (len(numbers), self._users, 1))).T
        time_s = (numbers + self._phase[:, None]) / traffic.fps + traffic.jitter_s * jitter
        bits = traffic.picture_bits * (1 + XR_SIZE_DEVIATION * size)
        new = np.stack([time_s // self._frame_s, np.indices(bits.shape)[0], bits]).reshape(3, -1)
        pictures = np.hstack([self._coming, new[:, new[0] >= 0]])
        is_due = pictures[0] < self._frame
        (frame, user, bits), self._coming = pictures[:, is_due], pictures[:, ~is_due]
        where, shape = ((frame - first) * self._users + user).astype(np.int64), (frames, self._users)
        packets, total = (np.bincount(where, weights, math.prod(shape)) for weights in (None, bits))
        return packets.reshape(shape), total.reshape(shape)


def _truncated_normal(rng: np.random.Generator, limits: Floats) -> Floats:
    """A standard normal value for each limit, drawn again until it lies within plus or minus that limit."""
    values = rng.standard_normal(limits.shape)
    while (outside := np.abs(values) > limits).any():
        values[outside] = rng.standard_normal(outside.sum())
    return values


class OnOff(_Base):
    def _start(self) -> None:
        traffic = self._traffic
        self._periods = _OnOffPeriods(traffic, self._users, self._rng, traffic.rate_bps, traffic.rate_max_bps)
        self._counter = _Counter(self._rng.random(self._users))

    def draw(self, frames: int) -> Arrivals:
        bits = self._periods.integrate(frames, self._frame_s)
        return self._packets(self._counter.count(bits / self._traffic.packet_bits))


class Voice(_Base):
    def _start(self) -> None:
        self._periods = _OnOffPeriods(self._traffic, self._users, self._rng, 1.0, None)
        self._speech, self._silence = (_Counter(phase) for phase in self._rng.random((2, self._users)))

    def draw(self, frames: int) -> Arrivals:
        talk_s = self._periods.integrate(frames, self._frame_s)
        quiet_s = np.arange(1, frames + 1)[:, None] * self._frame_s - talk_s
        speech = self._speech.count(talk_s * self._load / SPEECH_PERIOD_S)
        silence = self._silence.count(quiet_s * self._load / SILENCE_PERIOD_S)
        return speech + silence, speech * SPEECH_BITS + silence * SILENCE_BITS


class Model(_Base):
    """Traffic from a user's function. A frame's bits are cut into equal packets of up to `packet_bits`."""

    def _start(self) -> None:
        key, model = f"groups.{self._name}.traffic.model", self._traffic.model
        assert model is not None
        self._models = [UserModel(key, model, self._scenario, rng) for rng in self._rng.spawn(self._users)]

    def draw(self, frames: int) -> Arrivals:
        label = self._models[0].label
        columns = [checked_array(label, model.draw(frames), "(frames,)", (frames,)) for model in self._models]
        for column in columns:
            check_range(label, column, least=0)
        bits = np.stack(columns, axis=1) * self._load
        bits[bits < _LEAST_BITS] = 0.0
        return np.ceil(bits / self._traffic.packet_bits), bits


class Logged(_Base):
    """Packet traces, each in a loop. The packets of one frame keep their number and their total size."""

    def _start(self) -> None:
        flows = self._traffic.files or ()
        self._flows = [flows[k % len(flows)] for k in range(self._users)]
        self._start_s = self._rng.random(self._users) * [flow.duration_s for flow in self._flows]
        if self._traffic.start_s is not None:
            self._start_s[:] = self._traffic.start_s
        self._frame = 0

    def draw(self, frames: int) -> Arrivals:
        # Each frame starts a little early, so that rounding moves no packet at its start into the one before.
        edges_s = (np.arange(self._frame, self._frame + frames + 1) - 1e-6) * self._frame_s * self._load
        self._frame += frames
        totals = np.array(
            [
                flow.arrived_by(start_s + edges_s)
                for flow, start_s in zip(self._flows, self._start_s, strict=True)
            ]
        )
        packets, bits = np.diff(totals).transpose(1, 2, 0)
        return packets, bits


def mean_rate_bps(group: Group) -> float:
    """The mean arrival rate of one of a group's users, once its packet logs have been read.

    A full buffer has 0. A user's own model is taken to have its `rate_bps`.
    """
    traffic = group.traffic
    on = traffic.on_s / (traffic.on_s + traffic.off_s)
    if traffic.kind == "trace":
        return float(np.mean([replay_rate_bps(flow) for flow in traffic.files or ()]))
    if group.stay and group.leaves_when_done:
        return traffic.file_bits / group.stay.stay_s
    return {
        "full": 0.0,
        "on-off": on * (traffic.rate_bps + (traffic.rate_max_bps or traffic.rate_bps)) / 2,
        "periodic": traffic.packet_bits / traffic.period_s,
        "voice": on * SPEECH_BITS / SPEECH_PERIOD_S + (1 - on) * SILENCE_BITS / SILENCE_PERIOD_S,
    }.get(traffic.kind, traffic.rate_bps)


SOURCES: dict[str, Callable[[Scenario, Group, np.random.Generator, float], Source]] = {
    "on-off": OnOff,
    "poisson": Poisson,
    "periodic": Periodic,
    "voice": Voice,
    "video": Video,
    "xr": ExtendedReality,
    "files": Files,
    "model": Model,
    "trace": Logged,
}


def object_packets(traffic: Traffic, mean_bits: float, count: int, rng: np.random.Generator) -> Floats:
    """The packets in each of `count` video frames or files, rounded at random so as to keep the mean."""
    sizes = mean_bits * rng.lognormal(-(traffic.size_spread**2) / 2, traffic.size_spread, count)
    return np.floor(sizes / traffic.packet_bits + rng.random(count))


class _Counter:
    """Turns a growing quantity into the whole units that each frame completes."""

    def __init__(self, part: Floats) -> None:
        self._part = part

    def count(self, running: Array) -> Array:
        units = np.empty(running.shape, np.int64)
        _count_units(np.ascontiguousarray(running), self._part, units)
        return units

    def ticks(self, frames: int, per_frame: float) -> Array:
        return self.count(
            (np.arange(1.0, frames + 1) * per_frame).repeat(len(self._part)).reshape(frames, -1)
        )


@leaf
def _count_units(running: Floats, part: Floats, units: Ints) -> None:
    """Count the whole units that `running`, (frames, users), gains per frame. `part` carries the rest."""
    for k in range(len(part)):
        whole = 0.0
        for frame in range(len(running)):
            # Rounding can make `running` fall a little, which must not give a negative count.
            before, whole = whole, max(whole, np.floor(running[frame, k] + part[k]))
            units[frame, k] = whole - before
        part[k] = running[-1, k] + part[k] - whole


class _OnOffPeriods:
    """Alternating ON and OFF periods of exponential length, with a rate drawn for each ON period."""

    def __init__(
        self, traffic: Traffic, users: int, rng: np.random.Generator, low: float, high: float | None
    ) -> None:
        self._on_s, self._off_s, self._rng = traffic.on_s, traffic.off_s, rng
        self._range = (low, low if high is None else high)
        self._on = rng.random(users) < self._on_s / (self._on_s + self._off_s)
        self._rate = rng.uniform(*self._range, users)

    def integrate(self, frames: int, frame_s: float) -> Floats:
        """The integral of the rate up to the end of each of the next frames, (frames, users)."""
        users, end_s = len(self._on), frames * frame_s
        more = 2 * int(end_s / (self._on_s + self._off_s)) + 8
        lengths_s = np.zeros((users, 0))
        while lengths_s.sum(axis=1).min() <= end_s:  # Periods are memoryless, so each may start anew.
            on = self._on[:, None] ^ (np.arange(more) % 2 == 1)
            lengths_s = np.hstack([lengths_s, self._rng.exponential(np.where(on, self._on_s, self._off_s))])
        on = self._on[:, None] ^ (np.arange(lengths_s.shape[1]) % 2 == 1)
        rates = self._rng.uniform(*self._range, on.shape)
        rates[:, 0] = self._rate
        integral, last = np.empty((frames, users)), np.empty(users, np.int64)
        _integrate(lengths_s, rates * on, frame_s, integral, last)
        self._on, self._rate = on[np.arange(users), last], rates[np.arange(users), last]
        return integral


@leaf
def _integrate(lengths_s: Floats, rates: Floats, frame_s: float, integral: Floats, last: Ints) -> None:
    """Integrate the `rates` of periods, (users, periods), and note the period in which each user ends."""
    for k in range(len(last)):
        period, start_s, so_far = 0, 0.0, 0.0
        for frame in range(len(integral)):
            time_s = (frame + 1) * frame_s
            while start_s + lengths_s[k, period] <= time_s and period < lengths_s.shape[1] - 1:
                start_s += lengths_s[k, period]
                so_far += lengths_s[k, period] * rates[k, period]
                period += 1
            integral[frame, k] = so_far + rates[k, period] * (time_s - start_s)
        last[k] = period
