"""The users of a sectorised network: where they are, how they move, and their mean SNR from every cell.

Cell 3 s + i is sector i of site s, and points 120 i degrees from the east, at an adjacent site. Users move in
straight lines through a grid that wraps around. As TR 38.901 advises, a user's links are brought up to date
whenever it has moved about a metre. A link that gains or loses its line of sight does so gradually, as at a
street corner. A jump of 20 dB within one frame would break the link before any handover could come.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Record, Records, Singles, record_type
from rrm_env.numerics.jit import inline, leaf
from rrm_env.scenario.network import SECTORS
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import OUTDOOR_HEIGHT_M, URBAN, Urban
from rrm_env.world import hexagons, tr38901
from rrm_env.world.geometry import SNR_LIMIT_DB, per_user

_UPDATE_M = 1.0
_SIGHT_DECORRELATION_M = 50.0
_CORNER_M = 20.0  # over which the loss goes from one state to the other, linearly in dB
_OBSTRUCTED, _IN_SIGHT, _INDOOR, _SIGHT = range(4)  # the first three as in `Urban.shadowing_db`
_MOST_DEPTH_M, _DEPTH_DB = 25.0, 0.5  # indoors, and the loss for each metre of it
_WALL_DEVIATIONS_DB = (4.4, 6.5)  # of the low-loss and the high-loss wall
_CAR_DB = (9.0, 5.0)  # the mean and the deviation
_PER_DB = math.log(10) / 10

TRAVELLER = record_type(
    period=np.int64,  # the frames between two updates of its links; 0 if it stands still
    stride=np.complex128,  # the metres that it moves in that time, less any whole turns around the grid
    correlation=(float, 4),  # over one stride: of shadowing in each state, and of the line of sight
    corner=float,  # the part of _CORNER_M that one stride covers
    height_m=float,
    depth_m=float,  # inside its building
    indoor=np.bool_,
    penetration_db=float,  # into its building or car
)

# From one site to one user. The site's sectors share it.
LINK = record_type(
    offset=np.complex128,  # metres from the site's nearest copy
    shadow=float,  # in standard deviations
    sight=float,  # standard normal. The link has line of sight while its quantile is below the probability.
    clear=float,  # from 0 without line of sight to 1 with it
    environment_m=float,
)


class _Grid(NamedTuple):
    """What all links share."""

    model: Urban
    ghz: float
    snr_db: float  # at 1 W, without any loss
    copies: Array  # (6,) metres from the grid to the copies around it


class SectorUsers:
    """The K users of one network.

    Attributes:
        moves: Whether any of them does.
        mean: (cells, frames, K) the SNR per watt without fast fading, in the frames of the last `advance`.
            Where no user moves, one frame stands for all.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, channel, spacing_m = scenario, scenario.channel, scenario.network.site_distance_m
        model = URBAN[channel.path_loss]
        if channel.shadowing_db is not None:
            model = model._replace(shadowing_db=(channel.shadowing_db,) * 3)
        copies = hexagons.copies(scenario.sites) * spacing_m
        self._grid = _Grid(model, channel.carrier_hz / 1e9, 30 - channel.noise_dbm, copies)
        self._sites_m = hexagons.site_positions(scenario.sites) * spacing_m
        self._frame_m = per_user(scenario, "speed_mps") * scenario.cell.frame_s
        self.moves = bool(self._frame_m.any())
        self._users = users = np.zeros(scenario.users, TRAVELLER)
        period = np.floor(_UPDATE_M / self._frame_m.clip(min=1e-12)).clip(min=1)
        users["period"] = np.where(self._frame_m > 0, period, 0)
        stride_m = users["period"] * self._frame_m
        users["corner"] = stride_m / _CORNER_M
        own_m = (channel.decorrelation_m,) * 3 if channel.decorrelation_m else model.decorrelation_m
        distances_m = [*own_m, _SIGHT_DECORRELATION_M]
        users["correlation"] = np.exp(-np.outer(stride_m, np.reciprocal(distances_m)))
        self._links = np.zeros((scenario.users, scenario.sites), LINK)
        self._now = np.zeros((scenario.cells, scenario.users), np.float32)

    def reset(self, rng: np.random.Generator) -> None:
        """Drop every user anew."""
        self._rng, self._frame, users, links = rng, 0, self._users, self._links
        self._start_m, heading = np.empty((2, len(users)), complex)
        for group, own in self._scenario.spans:
            chance = self._scenario.network.indoor if group.indoor is None else group.indoor
            self._start_m[own], heading[own] = self._drop(
                users[own], 0.0 if group.in_car else chance, group.hot_spots or 0
            )
            users["penetration_db"][own] = self._penetration_db(users[own], bool(group.in_car))
        self._frame_step_m = heading * self._frame_m
        users["stride"] = self._wrapped(self._frame_step_m * users["period"])
        links["offset"] = self._wrapped(self._start_m[:, None] - self._sites_m)
        links["shadow"], links["sight"] = rng.standard_normal((2, *links.shape))
        _begin(self._grid, users, links, rng.random((2, *links.shape)), self._now)
        self.mean = self._now[:, None].copy()

    def advance(self, frames: int) -> None:
        """Fill `mean` for the next frames. How the frames are split between calls does not change them."""
        if not self.moves:
            return
        periods = self._users["period"]
        moving = np.flatnonzero(periods)
        before, after = ((frame + moving) // periods[moving] for frame in (self._frame, self._frame + frames))
        noise = self._rng.standard_normal(((after - before).sum(), len(self._sites_m), 2))
        self.mean = np.empty((len(self._now), frames, len(periods)), np.float32)
        _travel(self._grid, self._users, self._links, noise, self._frame, self._now, self.mean)
        self._frame += frames

    def positions(self, frames: Array | int) -> Array:
        """Where the users are in a frame, (K,), or in frames (..., K): complex metres from the centre."""
        since_drop = frames + self._scenario.feedback.delay_frames  # the first CSI report is from the drop
        unwrapped = self._start_m + self._frame_step_m * since_drop
        nearest = self._wrapped(unwrapped[..., None] - self._sites_m)
        site = np.abs(nearest).argmin(axis=-1)[..., None]
        positions: Array = np.take_along_axis(nearest + self._sites_m, site, axis=-1)[..., 0]
        return positions

    def _drop(self, users: Records, indoor_chance: float, hot_spots: int) -> tuple[Array, Array]:
        """Give users their buildings, and return their positions and their headings, of length 1."""
        rng, count, copies = self._rng, len(users), self._grid.copies
        crowd = np.arange(count) % (hot_spots or count)
        centres = rng.random((hot_spots or count, 2)) @ copies[:2]  # uniform over one period of the grid
        heading = np.exp(2j * np.pi * rng.random(len(centres)))[crowd]
        positions, waiting, tries = np.empty(count, complex), np.arange(count), 0
        while len(waiting):
            own = users[waiting]
            own["indoor"] = rng.random(len(own)) < indoor_chance
            own["depth_m"] = own["indoor"] * _MOST_DEPTH_M * rng.random((2, len(own))).min(axis=0)
            storey = rng.integers(rng.integers(4, 9, len(own)))
            own["height_m"] = OUTDOOR_HEIGHT_M + 3.0 * storey * own["indoor"]
            users[waiting] = own
            if hot_spots:  # One that covers a site widens, until all its users have found a place.
                radius_m = (self._scenario.network.hot_spot_m + tries) * np.sqrt(rng.random(len(own)))
                around = radius_m * np.exp(2j * np.pi * rng.random(len(own)))
                positions[waiting] = centres[crowd[waiting]] + around
            else:
                positions[waiting] = rng.random((len(own), 2)) @ copies[:2] if tries else centres
            nearest_m = np.abs(self._wrapped(positions[waiting, None] - self._sites_m)).min(axis=1)
            waiting, tries = waiting[nearest_m - own["depth_m"] < self._grid.model.least_m], tries + 1
        return positions, heading

    def _penetration_db(self, users: Records, in_car: bool) -> Floats:
        normal, high = self._rng.standard_normal(len(users)), self._rng.integers(2, size=len(users))
        if in_car:
            return _CAR_DB[0] + _CAR_DB[1] * normal
        walls_db = np.array([tr38901.wall_loss_db(self._grid.ghz, one) for one in (False, True)])
        loss_db = walls_db[high] + _DEPTH_DB * users["depth_m"] + np.take(_WALL_DEVIATIONS_DB, high) * normal
        return np.where(users["indoor"], loss_db, 0.0)

    def _wrapped(self, metres: Array) -> Array:
        spacing_m = self._scenario.network.site_distance_m
        return hexagons.wrapped_from_afar(metres / spacing_m, self._scenario.sites) * spacing_m


@leaf
def _begin(grid: _Grid, users: Records, links: Records, uniform: Floats, now: Singles) -> None:
    """Draw each link's environment height by `uniform`, (2, K, S), and fill `now`, (cells, K)."""
    for k in range(len(users)):
        height_m = users[k].height_m
        for site in range(links.shape[1]):
            link = links[k, site]
            link.environment_m = 1.0
            if (
                uniform[0, k, site] * (1.0 + tr38901.high_floor_term(grid.model, abs(link.offset), height_m))
                > 1
            ):
                choices = (height_m - 13.5) // 3.0 + 1.0  # 12, 15, and so on, up to 1.5 m below the user
                link.environment_m = 12.0 + 3.0 * math.floor(uniform[1, k, site] * choices)
            link.clear = _state(grid, users[k], link)
            _evaluate(grid, users[k], link, now, site, k)


@leaf
def _travel(
    grid: _Grid, users: Records, links: Records, noise: Floats, first: int, now: Singles, out: Singles
) -> None:
    """Fill `out`, (cells, frames, K), from frame `first` on. `noise` has a row for each update."""
    used = 0
    for frame in range(out.shape[1]):
        for cell in range(len(now)):
            for k in range(len(users)):
                out[cell, frame, k] = now[cell, k]
        for k in range(len(users)):
            user = users[k]
            if user.period > 0 and (first + frame + 1 + k) % user.period == 0:  # The users take turns.
                for site in range(links.shape[1]):
                    link = links[k, site]
                    link.offset = _from_nearest_copy(link.offset + user.stride, grid.copies)
                    link.sight = _next(link.sight, user.correlation[_SIGHT], noise[used, site, 0])
                    state = _state(grid, user, link)
                    link.clear += min(max(state - link.clear, -user.corner), user.corner)
                    kind = _INDOOR if user.indoor else state
                    link.shadow = _next(link.shadow, user.correlation[kind], noise[used, site, 1])
                    _evaluate(grid, user, link, now, site, k)
                used += 1


@inline
def _next(value: float, correlation: float, normal: float) -> float:
    """One step of a Gauss-Markov process of variance 1."""
    return correlation * value + math.sqrt(1.0 - correlation**2) * normal


@inline
def _from_nearest_copy(offset: complex, copies: Array) -> complex:
    best = offset
    for copy in copies:
        if _squared(offset - copy) < _squared(best):
            best = offset - copy
    return best


@inline
def _squared(offset: complex) -> float:
    return offset.real**2 + offset.imag**2


@inline
def _distance_m(grid: _Grid, user: Record, link: Record) -> float:
    """A user who passes a site more closely than the model allows counts as that far away."""
    return float(max(math.sqrt(_squared(link.offset)), grid.model.least_m + user.depth_m))


@inline
def _state(grid: _Grid, user: Record, link: Record) -> int:
    """_IN_SIGHT or _OBSTRUCTED, for the outdoor part of the link."""
    chance = tr38901.sight_probability(
        grid.model, _distance_m(grid, user, link) - user.depth_m, user.height_m
    )
    return _IN_SIGHT if math.erfc(-link.sight / math.sqrt(2.0)) / 2 <= chance else _OBSTRUCTED


@inline
def _evaluate(grid: _Grid, user: Record, link: Record, now: Singles, site: int, k: int) -> None:
    """Fill in user k's mean SNR per watt from the sectors of a site."""
    model, distance_m = grid.model, _distance_m(grid, user, link)
    clear_db, obstructed_db = tr38901.path_losses_db(
        model, grid.ghz, distance_m, user.height_m, link.environment_m
    )
    clear_db += model.shadowing_db[_INDOOR if user.indoor else _IN_SIGHT] * link.shadow
    obstructed_db += model.shadowing_db[_INDOOR if user.indoor else _OBSTRUCTED] * link.shadow
    loss_db = obstructed_db + link.clear * (clear_db - obstructed_db) + user.penetration_db
    slope = (model.mast_m - user.height_m) / distance_m
    zenith, column = (
        90.0 + math.degrees(math.atan(slope)),
        tr38901.column_gain(-slope / math.hypot(1.0, slope)),
    )
    azimuth = math.degrees(math.atan2(link.offset.imag, link.offset.real))
    for sector in range(SECTORS):
        snr_db = grid.snr_db - loss_db + tr38901.element_db(zenith, azimuth - 360.0 / SECTORS * sector)
        snr_db = min(max(snr_db, -SNR_LIMIT_DB), SNR_LIMIT_DB)
        now[SECTORS * site + sector, k] = math.exp(snr_db * _PER_DB) * column
