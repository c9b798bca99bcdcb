"""One cell's true channel, from whichever source the scenario names."""

import numpy as np

from rrm_env.numerics.arrays import Bools, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.user_functions import LARGEST
from rrm_env.world.fading import Jakes, fade, make_fading
from rrm_env.world.geometry import Geometry
from rrm_env.world.replay import Logs
from rrm_env.world.sector_users import SectorUsers
from rrm_env.world.site_channel import SiteChannel
from rrm_env.world.streams import Streams
from rrm_env.world.user_model import UserModel


class SimulatedChannel:
    """Path loss, shadowing and fast fading. Like every channel, it draws SNR per watt, (frames, K, width)."""

    def __init__(self, scenario: Scenario) -> None:
        self._geometry, self._fading = Geometry(scenario), make_fading(scenario)
        self.width, self.has_doppler = self._fading.width, isinstance(self._fading, Jakes)
        self.steady = not (self._geometry.moves or (scenario.has_sessions and self._geometry.random))
        self._mean = self._geometry.now()[None]

    def reset(self, streams: Streams) -> None:
        self._fading.reset(streams.of("fading"))
        if self._geometry.random:
            self._geometry.reset(streams.of("geometry"))
            self._mean = self._geometry.now()[None]

    def move_users(self, frames: int, vacated: Bools | None) -> None:
        """Move the users through a chunk of frames, which `draw` then takes in pieces."""
        if not self.steady:
            self._mean = self._geometry.draw(frames, vacated)

    def draw(self, offset: int, out: Singles) -> Singles:
        """Fill `out` from `offset` frames into the chunk. Return the mean SNR: (frames, K), or (1, K)."""
        mean = self._mean if len(self._mean) == 1 else self._mean[offset : offset + len(out)]
        self._fading.draw(mean, out)
        return mean


class SectorChannel:
    """The channels from one cell of a sectorised network to all its users, whoever serves them.

    A network's cells are reset and drawn in their order, and the first moves the users for all.
    """

    def __init__(self, scenario: Scenario, users: SectorUsers, cell: int) -> None:
        self.users, self._cell, self._fading = users, cell, make_fading(scenario)
        self.width = scenario.cell.subchannels  # even with flat fading, interference differs between them
        self.steady, self.has_doppler = not users.moves, isinstance(self._fading, Jakes)

    def reset(self, streams: Streams) -> None:
        self._fading.reset(streams.of("fading"))
        if self._cell == 0:
            self.users.reset(streams.of("geometry"))

    def move_users(self, frames: int, vacated: Bools | None) -> None:
        """Do nothing. A user goes on moving between its sessions, and `draw` moves it."""

    def draw(self, offset: int, out: Singles) -> Singles:
        if self._cell == 0:
            self.users.advance(len(out))
        mean: Singles = self.users.mean[self._cell]
        fade(self._fading, mean, out)
        return mean


class _WithoutGeometry:
    """The base of channels whose users have no positions."""

    steady = has_doppler = False

    def move_users(self, frames: int, vacated: Bools | None) -> None:
        """Do nothing, as there are no positions to change."""


class ReplayedChannel(_WithoutGeometry):
    """A logged channel, optionally multiplied by simulated fast fading."""

    def __init__(self, scenario: Scenario, logs: Logs) -> None:
        self._logs, self._fading = logs, make_fading(scenario) if scenario.trace.fading else None
        self.width = max(logs.width, self._fading.width if self._fading else 1)
        self.has_doppler = isinstance(self._fading, Jakes)

    def reset(self, streams: Streams) -> None:
        self._starts, self._frame = self._logs.starts(streams.of("replay")), 0
        if self._fading:
            self._fading.reset(streams.of("fading"))

    def draw(self, offset: int, out: Singles) -> Singles:
        out[...] = snr = self._logs.draw(self._starts, self._frame, len(out))
        self._frame += len(out)
        if self._fading:
            gains = np.empty((*out.shape[:2], self._fading.width), np.float32)
            self._fading.draw(np.ones((1, out.shape[1]), np.float32), gains)
            out *= gains
        return _wideband(snr)


class CustomChannel(_WithoutGeometry):
    """A user's `channel.model`, checked as it draws."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.width = scenario, scenario.cell.subchannels

    def reset(self, streams: Streams) -> None:
        assert self._scenario.channel.model is not None
        self._model = UserModel(
            "channel.model", self._scenario.channel.model, self._scenario, streams.of("model")
        )

    def draw(self, offset: int, out: Singles) -> Singles:
        snr, shape, label = np.asarray(self._model.draw(len(out))), out.shape, self._model.label
        if snr.shape not in (shape, (*shape[:2], 1)):
            raise ValueError(f"{label} gave shape {snr.shape}, not (frames, users, subchannels) {shape}")
        if snr.dtype.kind not in "fiub" or not ((snr >= 0) & (snr <= LARGEST)).all():
            raise ValueError(f"{label} must give real, linear SNRs from 0 to {LARGEST:g}, and no NaN")
        out[...] = snr
        return _wideband(out)


def _wideband(snr: Singles) -> Singles:
    mean: Singles = snr.mean(axis=2)
    return mean


AnyChannel = SimulatedChannel | ReplayedChannel | CustomChannel | SiteChannel | SectorChannel


def make_channels(scenario: Scenario, cells: int) -> list[AnyChannel]:
    """One channel for each cell."""
    if scenario.sectorised:
        networks = [SectorUsers(scenario) for _ in range(cells // scenario.cells)]
        return [SectorChannel(scenario, users, cell) for users in networks for cell in range(scenario.cells)]
    if scenario.sites > 1:
        return [SiteChannel(scenario) for _ in range(cells)]
    if scenario.trace.files:
        logs = Logs(scenario)
        return [ReplayedChannel(scenario, logs) for _ in range(cells)]
    kind = SimulatedChannel if scenario.channel.model is None else CustomChannel
    return [kind(scenario) for _ in range(cells)]
