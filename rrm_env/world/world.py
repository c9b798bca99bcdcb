"""The episodes of a batch of cells, drawn many frames ahead from each cell's own streams."""

from collections.abc import Sequence

import numpy as np

from rrm_env.arrays import Records, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.threads import Threads, one_blas_thread
from rrm_env.world.channel import make_channels
from rrm_env.world.events import EVENT, Events
from rrm_env.world.feedback import Reporter
from rrm_env.world.streams import Streams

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
        self._snr = np.zeros((self._span, cells, users, width), np.float32)
        self._reported = self._snr if self._exact else np.zeros_like(self._snr)
        self._mean = np.zeros((1 if self._steady else self._span, cells, users), np.float32)
        self.eventful = scenario.link.errors or not scenario.full_buffer
        self._events = np.zeros((BLOCK * self.eventful, cells, users), EVENT)
        self._sources: list[Events | None] = [None] * cells
        self.snr: Singles = self._snr[0].copy()
        self.reported: Singles = self.snr if self._exact else self.snr.copy()
        self.mean: Singles = self._mean[0].copy()
        self.events: Records = np.zeros((cells, users * self.eventful), EVENT)
        self.frame = 0

    def reset(self, streams: Sequence[Streams]) -> None:
        """Start an episode in each cell, and show its frame 0."""
        self._streams, self.frame = streams, -1
        with one_blas_thread():
            self._threads.run(self._start)
        self.advance()

    def advance(self) -> None:
        """Show the next frame."""
        self.frame = frame = self.frame + 1
        row = frame % self._span
        if row == 0:
            with one_blas_thread():
                self._threads.run(self._draw)
        self.snr[...] = self._snr[row]
        if not self._exact:
            self.reported[...] = self._reported[row]
        if row == 0 or not self._steady:
            self.mean[...] = self._mean[row]
        if self.eventful:  # as bytes, because NumPy copies records field by field
            self.events.view(np.uint8)[...] = self._events[frame % BLOCK].view(np.uint8)

    def _start(self, cells: slice) -> None:
        for cell in range(cells.start, cells.stop):
            channel = self._channels[cell]
            channel.reset(self._streams[cell])
            if self.eventful:
                self._sources[cell] = Events(self._scenario, self._streams[cell])
            if not self._exact:
                delay = self._scenario.feedback.delay_frames
                snr, mean = channel.draw(0, delay) if delay else (self._snr[:0, cell], self._mean[:0, cell])
                self._reporters[cell].reset(snr, np.broadcast_to(mean, snr.shape[:2]))

    def _draw(self, cells: slice) -> None:
        offset = self.frame % BLOCK
        frames = max(min(self._span, self._scenario.frames + 1 - self.frame), 1)
        for cell in range(cells.start, cells.stop):
            channel, source = self._channels[cell], self._sources[cell]
            if offset == 0:
                channel.plan(BLOCK, source.draw(self._events[:, cell]) if source else None)
            snr, mean = channel.draw(offset, frames)
            self._snr[:frames, cell] = snr
            if not self._exact:
                snr, mean = self._reporters[cell].draw(snr, np.broadcast_to(mean, snr.shape[:2]))
                self._reported[:frames, cell] = snr
            self._mean[:frames, cell] = mean[: len(self._mean)]
