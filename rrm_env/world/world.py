"""The episodes of a batch of cells, drawn many frames ahead from each cell's own random streams."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Array, Records, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.threads import Threads, one_blas_thread
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.channel import SectorChannel, make_channels
from rrm_env.world.conditions import Conditions, draw_conditions
from rrm_env.world.csi import CsiReporter
from rrm_env.world.events import EVENT, Events
from rrm_env.world.logs import new_log_notes, with_traces_read
from rrm_env.world.measurement_errors import MeasurementErrors
from rrm_env.world.site_channel import SiteChannel
from rrm_env.world.streams import Streams

CHUNK_FRAMES = 256  # Events and movement are drawn in chunks. Another size would change seeded episodes.
_CHANNEL_VALUES = 2**17  # A cell draws at most so many SNRs at once, so they fit in the processor's cache.
_LEAST_SITE_SPAN = 16  # frames. With fewer, reading each link's rays from memory would take most of the time.


class WorldArrays(NamedTuple):
    """The state that no action changes. Shapes are for one frame; width is 1 on a flat channel, else N."""

    snr: Singles  # (cells, K, width): the true SNR per watt
    reported_snr: Singles  # (cells, K, width): the base station's channel state information (CSI)
    mean_snr: Singles  # (cells, K): as reported, without fast fading
    events: Records  # (cells, K) of EVENT, or (cells, 0) where all buffers are full and no block fails


class CrossGains(NamedTuple):
    """The SNR per watt that each user has from the other sites, in the order of `hexagons.seen_from`.

    In a sectorised network, `WorldArrays.snr` already holds every gain. `ahead` then has no frames, and the
    frame transition gathers in `now` those from each cell's six neighbours.
    """

    now: Singles  # (cells, S - 1, K, N)
    ahead: Singles  # (cells, frames, S - 1, K, N)


def channel_span(users: int, width: int, sites: int = 1) -> int:
    """The frames of channel drawn at once: a power of two that divides CHUNK_FRAMES."""
    span = min(CHUNK_FRAMES, 1 << max(_CHANNEL_VALUES // (sites**2 * users * width), 1).bit_length() - 1)
    return span if sites == 1 else max(span, _LEAST_SITE_SPAN)


class World:
    """The channels and traffic of a batch of cells, which do not depend on the actions.

    `now` holds the present frame. `ahead` holds the frames drawn so far, on an axis after the cells.
    Where the CSI is exact, `ahead.reported_snr` has no frames. With one site, `now.reported_snr` is then
    `now.snr` itself.

    With several sites, each is one of the `cells`, and `cross` holds the gains between them. A reset leaves
    the frame before the episode in `cross.now`, and the simulator reveals the later ones.

    In a sectorised network, each sector is one of the `cells`, and has a channel to every user. `events` then
    has one row for each network. `ahead.events` has no frames, as only the simulator knows who serves a user.
    """

    def __init__(self, scenario: Scenario, cells: int = 1, threads: Threads | None = None) -> None:
        if scenario.sites > 1:  # a CQI then includes the interference, so the frame has to work it out
            feedback = scenario.feedback.model_copy(update={"cqi": False})
            scenario = scenario.model_copy(update={"feedback": feedback})
        self._scenario = scenario = with_traces_read(scenario)
        if notes := new_log_notes(scenario):
            warnings.warn("\n".join(notes), stacklevel=2)
        self._threads = threads or Threads(cells)
        self.conditions: list[Conditions | None] = [None] * cells  # None where nothing is randomised
        self._channels = make_channels(scenario, cells)
        users, width = scenario.users, self._channels[0].width
        self._span = span = channel_span(users, width, scenario.cells)
        self._exact_csi, self._steady = scenario.feedback.exact, self._channels[0].steady
        self._reporters = [] if self._exact_csi else [CsiReporter(scenario) for _ in range(cells)]
        self._has_cross = scenario.sites > 1 and not scenario.sectorised
        self._sharing = scenario.cells if scenario.sectorised else 1  # the cells that have the same users
        self._sources: list[Events | None] = [None] * (cells // self._sharing)
        self.has_events = scenario.has_queues
        self.events = np.zeros((len(self._sources), CHUNK_FRAMES if self.has_events else 0, users), EVENT)
        self.frame = 0  # the newest that has been asked for
        self.ahead = WorldArrays(
            snr=np.zeros((cells, span, users, width), np.float32),
            reported_snr=np.zeros((cells, 0 if self._exact_csi else span, users, width), np.float32),
            mean_snr=np.zeros((cells, 1 if self._steady else span, users), np.float32),
            events=np.zeros((cells, 0, users), EVENT) if scenario.sectorised else self.events,
        )
        snr = np.zeros((cells, users, width), np.float32)
        self.now = WorldArrays(
            snr=snr,
            reported_snr=snr if self._exact_csi and scenario.sites == 1 else snr.copy(),
            mean_snr=np.zeros((cells, users), np.float32),
            events=np.zeros((cells, users if self.has_events else 0), EVENT),
        )
        links = ADJACENT if scenario.sectorised else scenario.sites - 1, users, width
        self.cross = CrossGains(
            np.zeros((cells, *links), np.float32),
            np.zeros((cells, 0 if scenario.sectorised else span, *links), np.float32),
        )
        self.errors = None if scenario.handover is None else MeasurementErrors(scenario, cells, span)

    def reset(self, streams: Sequence[Streams], ranges: Sequence[Randomize | None] | None = None) -> None:
        """Start an episode in each cell, with its frame 0 in `now`. `ranges` replace `randomize`."""
        self.frame = -1
        if self.errors:
            self.errors.reset(list(streams))
        with one_blas_thread():
            for cell, own in enumerate(streams):
                randomize = ranges[cell] if ranges else self._scenario.randomize
                shared = own._replace(site=0) if own.site else own  # All sites share their conditions.
                self.conditions[cell] = (
                    draw_conditions(self._scenario, randomize, shared) if randomize else None
                )
                self._start(cell, own)
        self.advance()

    def advance(self) -> None:
        """Put the next frame in `now`. A simulator calls `draw_ahead`, and leaves the rest to its frame."""
        self.draw_ahead()
        reveal_frame(self.ahead, self.frame, self.now)

    def draw_ahead(self) -> None:
        """Make sure that `ahead` holds the next frame. `now` does not change."""
        self.frame = frame = self.frame + 1
        if frame % CHUNK_FRAMES == 0 and (self.has_events or not self._steady):
            self._draw_events()
        if frame % self._span == 0:
            with one_blas_thread():
                self._threads.run(self._draw_channels)

    def draw_several(self, most: int) -> int:
        """Draw up to `most` of the next frames, as far as `ahead` can hold them. Return their number."""
        self.draw_ahead()
        frames = min(most, self._span - self.frame % self._span)
        self.frame += frames - 1
        return frames

    def positions(self, cell: int) -> Array:
        """(K,) where the users of one of several sites are now, in complex metres from their site."""
        return self._site_channel(cell).positions(self.frame % CHUNK_FRAMES)

    def network_positions(self, env: int, frames: Array | int) -> Array:
        """`SectorUsers.positions` of one sectorised network."""
        channel = self._channels[env * self._sharing]
        assert isinstance(channel, SectorChannel)
        return channel.users.positions(frames)

    def _start(self, cell: int, streams: Streams) -> None:
        self._channels[cell].reset(streams)
        if self._has_cross:
            self._draw_cross(cell, 0, self.cross.now[cell, None])
        if self.has_events and cell % self._sharing == 0:
            self._sources[cell // self._sharing] = Events(self._scenario, streams, self.conditions[cell])
        if not self._exact_csi:
            snr = np.empty((self._scenario.feedback.delay_frames, *self.now.snr.shape[1:]), np.float32)
            mean = self._draw_channel(cell, 0, snr) if len(snr) else self.ahead.mean_snr[cell, :0]
            self._reporters[cell].reset(snr, np.broadcast_to(mean, snr.shape[:2]))

    def _draw_events(self) -> None:
        """Draw a chunk's events and movement. Like `_start` it holds the GIL, so threads would not help."""
        channels = self._channels[:: self._sharing]
        for channel, source, events in zip(channels, self._sources, self.events, strict=True):
            channel.move_users(CHUNK_FRAMES, source.draw(events) if source else None)

    def _draw_channels(self, thread: int) -> None:
        ahead, cells, offset = self.ahead, self._threads.cells[thread], self.frame % CHUNK_FRAMES
        if self.errors:
            self.errors.draw(self.frame, cells)
        # The rounding of Doppler fading depends on the shape of a matrix product, so it always takes a whole
        # span. An episode is then exactly the start of a longer one. Other channels stop where it ends.
        frames = self._span
        if not self._channels[0].has_doppler:
            frames = max(min(frames, self._scenario.frames + 1 - self.frame), 1)
        for cell in range(cells.start, cells.stop):
            snr = ahead.snr[cell, :frames]
            mean = self._draw_channel(cell, offset, snr)
            if self._has_cross:
                self._draw_cross(cell, offset, self.cross.ahead[cell, :frames])
            if not self._exact_csi:
                reported, mean = self._reporters[cell].draw(snr, np.broadcast_to(mean, snr.shape[:2]))
                ahead.reported_snr[cell, :frames] = reported
            ahead.mean_snr[cell, :frames] = mean[: ahead.mean_snr.shape[1]]

    def _draw_channel(self, cell: int, offset: int, snr: Singles) -> Singles:
        """Fill `snr` and return its mean, with the episode's offset. An absent user has no signal."""
        mean = self._channels[cell].draw(offset, snr)
        if (conditions := self.conditions[cell]) is None:
            return mean
        scaled: Singles = mean * conditions.gain
        snr *= conditions.gain[:, None]
        return scaled

    def _draw_cross(self, cell: int, offset: int, gains: Singles) -> None:
        self._site_channel(cell).draw_cross(offset, gains)
        if (conditions := self.conditions[cell]) is not None:
            gains *= conditions.gain[:, None]

    def _site_channel(self, cell: int) -> SiteChannel:
        channel = self._channels[cell]
        assert isinstance(channel, SiteChannel)
        return channel


@inline
def world_of_cell(arrays: WorldArrays, b: int) -> WorldArrays:
    """The arrays of cell b, without their cell axis."""
    return WorldArrays(arrays.snr[b], arrays.reported_snr[b], arrays.mean_snr[b], arrays.events[b])


@leaf
def reveal_frame(ahead: WorldArrays, frame: int, now: WorldArrays) -> None:
    """Copy one frame of every cell from `ahead` to `now`."""
    copy_frame(ahead.snr, frame, now.snr)
    copy_frame(ahead.reported_snr, frame, now.reported_snr)
    copy_frame(ahead.mean_snr, frame, now.mean_snr)
    copy_frame(ahead.events, frame, now.events)


@inline
def copy_frame(ahead: Array, frame: int, now: Array) -> None:
    """Copy one frame of every cell out of a ring buffer, (cells, frames, ...)."""
    frames = ahead.shape[1]  # a power of two, or 0 if there is nothing to copy
    if frames == 0:
        return
    for b in range(len(ahead)):
        source, target = ahead[b, frame & (frames - 1)].flat, now[b].flat
        for i in range(now[b].size):
            target[i] = source[i]
