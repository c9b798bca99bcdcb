"""The episodes of a batch of cells, drawn many frames ahead from each cell's own streams."""

from collections.abc import Sequence

import numpy as np

from rrm_env.arrays import Array, Ints, Records, Singles
from rrm_env.jit import inline, leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.threads import Threads, one_blas_thread
from rrm_env.world.channel import make_channels
from rrm_env.world.events import EVENT, Events
from rrm_env.world.feedback import Reporter
from rrm_env.world.streams import Streams

Pair = tuple[Array, Array]  # the frames drawn ahead, (cells, frames, ...), and the one that is shown

BLOCK = 256  # frames of events and walks drawn at once. It is part of what a seed means.
_CHANNEL_VALUES = 2**17  # of one cell drawn at once, so that they stay in the processor's cache


def channel_span(users: int, width: int) -> int:
    """The frames of channel drawn at once: a power of two that divides BLOCK."""
    return min(BLOCK, 1 << max(_CHANNEL_VALUES // (users * width), 1).bit_length() - 1)


class World:
    """Shows one frame at a time, in arrays that `advance` overwrites.

    snr       (cells, K, width)  true, per watt; width is 1 where the channel is flat
    reported  (cells, K, width)  as the base station knows it
    mean      (cells, K)         as reported, without fast fading
    events    (cells, K)         of EVENT; no users where all buffers are full and no block fails
    """

    def __init__(self, scenario: Scenario, cells: int = 1, threads: Threads | None = None) -> None:
        self._scenario, self._threads = scenario, threads or Threads(cells)
        self._channels = make_channels(scenario, cells)
        users, width = scenario.users, self._channels[0].width
        self._span = channel_span(users, width)
        self._exact, self._steady = scenario.feedback.exact, self._channels[0].steady
        self._reporters = [] if self._exact else [Reporter(scenario) for _ in range(cells)]
        self._snr = np.zeros((cells, self._span, users, width), np.float32)
        self._reported = self._snr if self._exact else np.zeros_like(self._snr)
        self._mean = np.zeros((cells, 1 if self._steady else self._span, users), np.float32)
        self.eventful = scenario.link.errors or not scenario.full_buffer
        self._events = np.zeros((cells, BLOCK * self.eventful, users), EVENT)
        self._sources: list[Events | None] = [None] * cells
        self.snr: Singles = self._snr[:, 0].copy()
        self.reported: Singles = self.snr if self._exact else self.snr.copy()
        self.mean: Singles = self._mean[:, 0].copy()
        self.events: Records = np.zeros((cells, users * self.eventful), EVENT)
        self.frame, self._clock = 0, np.zeros(1, np.int64)
        reports = None if self._exact else (self._reported, self.reported)
        pairs = (self._snr, self.snr), reports, (self._mean, self.mean), (self._events, self.events)
        self.show = self._threads.bind(_show, (self._clock,), pairs)

    def reset(self, streams: Sequence[Streams]) -> None:
        """Start an episode in each cell, and show its frame 0."""
        self.frame = -1
        with one_blas_thread():
            for cell, own in enumerate(streams):
                self._start(cell, own)
        self.advance()

    def advance(self) -> None:
        """Show the next frame."""
        self.prepare()
        self.show()

    def prepare(self) -> None:
        """Have the next frame drawn. The present one stays in view until `show`."""
        self.frame = frame = self.frame + 1
        if frame % BLOCK == 0 and (self.eventful or not self._steady):
            self._plan()
        if frame % self._span == 0:
            with one_blas_thread():
                self._threads.run(self._draw)
        self._clock[0] = frame

    def _start(self, cell: int, streams: Streams) -> None:
        channel = self._channels[cell]
        channel.reset(streams)
        if self.eventful:
            self._sources[cell] = Events(self._scenario, streams)
        if not self._exact:
            snr = np.empty((self._scenario.feedback.delay_frames, *self.snr.shape[1:]), np.float32)
            mean = channel.draw(0, snr) if len(snr) else self._mean[cell, :0]
            self._reporters[cell].reset(snr, np.broadcast_to(mean, snr.shape[:2]))

    def _plan(self) -> None:
        """Draw a block's events and walks. Like `_start` it holds the GIL, so threads would only contend."""
        for channel, source, events in zip(self._channels, self._sources, self._events, strict=True):
            channel.plan(BLOCK, source.draw(events) if source else None)

    def _draw(self, cells: slice) -> None:
        offset = self.frame % BLOCK
        frames = max(min(self._span, self._scenario.frames + 1 - self.frame), 1)
        for cell in range(cells.start, cells.stop):
            snr = self._snr[cell, :frames]
            mean = self._channels[cell].draw(offset, snr)
            if not self._exact:
                snr, mean = self._reporters[cell].draw(snr, np.broadcast_to(mean, snr.shape[:2]))
                self._reported[cell, :frames] = snr
            self._mean[cell, :frames] = mean[: self._mean.shape[1]]


@leaf
def _show(clock: Ints, snr: Pair, reported: Pair | None, mean: Pair, events: Pair) -> None:
    """Copy out the frame `clock[0]`."""
    for b in range(len(snr[0])):
        _copy_frame(snr[0][b], clock[0], snr[1][b])
        if reported is not None:
            _copy_frame(reported[0][b], clock[0], reported[1][b])
        _copy_frame(mean[0][b], clock[0], mean[1][b])
        if events[1].size:
            _copy_frame(events[0][b], clock[0], events[1][b])


@inline
def _copy_frame(ahead: Array, frame: int, shown: Array) -> None:
    source, target = ahead[frame & (len(ahead) - 1)].flat, shown.flat  # the length is a power of two
    for i in range(shown.size):
        target[i] = source[i]
