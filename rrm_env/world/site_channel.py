"""The channels of one site's users in the hexagonal layout: from their own site, and from all the others.

Every site of a grid that wraps around sees the same grid. So each site draws its users as if it were site 0,
and lists the other sites in the order of `hexagons.seen_from`.
"""

import numpy as np

from rrm_env.numerics.arrays import Array, Bools, Ints, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.world import hexagons, path_loss
from rrm_env.world.fading import Jakes, fade, make_fading
from rrm_env.world.geometry import SNR_LIMIT_DB, per_user
from rrm_env.world.streams import Streams

_MOST_CANDIDATES = 2**15  # the links (candidate positions times sites) that are tried at once


class Drops:
    """Drops users at random with their shadowing, and keeps those whose strongest site is site 0."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._spacing_m = scenario, scenario.network.site_distance_m
        rings = per_user(scenario, "distance_m") / self._spacing_m
        self._near, self._far = rings.clip(max=hexagons.reach(scenario.sites)).T

    def draw(self, rng: np.random.Generator, users: Ints) -> tuple[Array, Singles]:
        """New users for these UE slots: their positions in metres, and mean SNRs per watt, (S, users)."""
        sites = self._scenario.sites
        positions, snr_db = np.empty(len(users), complex), np.empty((len(users), sites))
        waiting = np.arange(len(users))
        while len(waiting):
            tries = min(max(_MOST_CANDIDATES // (len(waiting) * sites), 1), 2 * sites)
            points, candidates_db, kept = self._candidates(rng, users[waiting], tries)
            found = np.flatnonzero(kept.any(axis=1))
            first = kept[found].argmax(axis=1)
            positions[waiting[found]] = points[found, first]
            snr_db[waiting[found]] = candidates_db[found, first]
            waiting = np.delete(waiting, found)
        snr = 10 ** (snr_db.clip(-SNR_LIMIT_DB, SNR_LIMIT_DB).T / 10)
        snr[1:] *= self._scenario.network.coupling
        return positions * self._spacing_m, np.ascontiguousarray(snr, np.float32)

    def _candidates(self, rng: np.random.Generator, users: Ints, tries: int) -> tuple[Array, Array, Bools]:
        """(users, tries) points, their SNRs in dB from every site, and whether site 0 would serve them."""
        scenario, channel, shape = self._scenario, self._scenario.channel, (len(users), tries)
        power = 2 if channel.placement == "area" else 1
        near, far = self._near[users, None], self._far[users, None]
        radii = rng.uniform(near**power, far**power, shape) ** (1 / power)
        points = radii * np.exp(2j * np.pi * rng.random(shape))
        distances = hexagons.distances(points, scenario.sites)
        common = scenario.network.shadowing_correlation
        normal = rng.standard_normal((*shape, scenario.sites + 1))
        shadow = np.sqrt(common) * normal[..., :1] + np.sqrt(1 - common) * normal[..., 1:]
        snr_db = path_loss.snr_db(channel, np.maximum(distances, near[..., None]) * self._spacing_m)
        snr_db += path_loss.shadowing(channel)[0] * shadow
        inside = distances[..., 0] >= radii * (1 - 1e-9)  # any other point lies in a copy of the grid
        return points, snr_db, inside & (snr_db.argmax(axis=-1) == 0)


class SiteChannel:
    """Path loss, shadowing and fading on every link. Users do not move; speed sets the Doppler shift."""

    def __init__(self, scenario: Scenario) -> None:
        self._drops, self._users = Drops(scenario), np.arange(scenario.users)
        self._fading, self._cross_fading = make_fading(scenario), make_fading(scenario, scenario.sites - 1)
        self.width = scenario.cell.subchannels  # even with flat fading, interference differs between them
        self.steady, self.has_doppler = not scenario.has_sessions, isinstance(self._fading, Jakes)

    def reset(self, streams: Streams) -> None:
        self._fading.reset(streams.of("fading"))
        self._cross_fading.reset(streams.of("fading", 1))
        self._rng = streams.of("geometry")
        positions, mean = self._drops.draw(self._rng, self._users)
        self._positions, self._mean = positions[None], mean[None]  # (frames, K) and (frames, S, K)

    def move_users(self, frames: int, vacated: Bools | None) -> None:
        """Drop a new user wherever one leaves in the next chunk of frames."""
        if self.steady or vacated is None:
            return
        self._positions = self._positions[-1:].repeat(frames, axis=0)
        self._mean = self._mean[-1:].repeat(frames, axis=0)
        times, users = np.nonzero(vacated)
        positions, mean = self._drops.draw(self._rng, users)
        for frame, user, position, snr in zip(times, users, positions, mean.T, strict=True):
            self._positions[frame:, user], self._mean[frame:, :, user] = position, snr

    def positions(self, offset: int) -> Array:
        """(K,) complex metres from the site, in the frame that lies `offset` into the chunk."""
        at_offset: Array = self._positions[min(offset, len(self._positions) - 1)]
        return at_offset

    def draw(self, offset: int, out: Singles) -> Singles:
        """Fill `out` with the SNR per watt from the users' own site, (frames, K, N), and return its mean."""
        mean = self._mean_at(offset, len(out))[:, 0].copy()
        fade(self._fading, mean, out)
        return mean

    def draw_cross(self, offset: int, out: Singles) -> None:
        """Fill `out` with the SNR per watt from every other site, (frames, S - 1, K, N)."""
        mean = self._mean_at(offset, len(out))[:, 1:].copy()
        fade(self._cross_fading, mean.reshape(len(mean), -1), out.reshape(len(out), -1, self.width))

    def _mean_at(self, offset: int, frames: int) -> Singles:
        return self._mean if len(self._mean) == 1 else self._mean[offset : offset + frames]
