"""Where the users are, and so their mean SNR: path loss and shadowing along each user's walk."""

import math
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats, Records, Singles, record_type
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.world import path_loss

_LEAST_CORRELATION = 0.1  # of shadowing between two frames, however fast a user is
SNR_LIMIT_DB = 200.0  # keeps a faded SNR within float32

WALKER = record_type(
    near_m=float,  # the edges of the user's ring
    far_m=float,
    stride_m=float,  # in one frame
    correlation=float,  # of shadowing over one stride
    along_m=float,  # the position, along and across the direction of travel, before mirroring
    across_m=float,
    shadow=float,  # in standard deviations
)


def per_user(scenario: Scenario, key: str) -> Floats:
    """A channel setting for every user, from the user's group where that has its own."""
    values = [getattr(group, key) for group in scenario.groups]
    values = [getattr(scenario.channel, key) if value is None else value for value in values]
    return np.repeat(np.array(values, dtype=float), [group.users for group in scenario.groups], axis=0)


class Geometry:
    """Users walk in straight lines, mirrored at the edges of their ring.

    Shadowing is log-normal, with a correlation of exp(-d / decorrelation) over a walk of length d.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._channel = scenario.channel
        self._snr_db = per_user(scenario, "snr_db")
        self._deviation_db, decorrelation_m = path_loss.shadowing(scenario.channel)
        self._walkers = walkers = np.zeros(scenario.users, WALKER)
        walkers["near_m"], walkers["far_m"] = per_user(scenario, "distance_m").T
        walkers["stride_m"] = stride_m = per_user(scenario, "speed_mps") * scenario.cell.frame_s
        walkers["correlation"] = np.exp(-stride_m / decorrelation_m).clip(min=_LEAST_CORRELATION)
        self.random = self._channel.path_loss != "none" or self._deviation_db > 0
        self.moves = self.random and bool(stride_m.any())

    def reset(self, rng: np.random.Generator) -> None:
        """Drop every user anew."""
        self._rng = rng
        self._drop(self._walkers)

    def now(self) -> Singles:
        """The mean SNR per watt, (K,), without moving."""
        distance_m, shadow = self._empty_path(1)
        _walk(self._walkers, np.zeros((0, 0)), 0, distance_m, shadow)
        snr: Singles = self._snr(distance_m, shadow)[0]
        return snr

    def draw(self, frames: int, vacated: Bools | None) -> Singles:
        """The mean SNR per watt, (frames, K). Where `vacated[t, k]`, a new user takes over UE slot k."""
        distance_m, shadow = self._empty_path(frames)
        walkers = self._walkers
        _walk(walkers, self._noise(frames, len(walkers)), 0, distance_m, shadow)
        for index in np.flatnonzero(vacated).tolist() if vacated is not None else ():
            frame, user = divmod(index, len(walkers))
            one = walkers[user : user + 1]
            self._drop(one)
            _walk(one, self._noise(frames - frame, 1), user, distance_m[frame:], shadow[frame:])
        return self._snr(distance_m, shadow)

    def _noise(self, frames: int, users: int) -> Floats:
        """Draw the innovations of shadowing. If no user moves, the result has no frames."""
        return self._rng.standard_normal((frames, users)) if self.moves else np.empty((0, users))

    def _drop(self, walkers: Records) -> None:
        uniform, normal = self._rng.random((2, len(walkers))), self._rng.standard_normal(len(walkers))
        _place(walkers, self._channel.placement == "area", uniform, normal)

    def _empty_path(self, frames: int) -> tuple[Singles, Floats]:
        return np.empty((frames, len(self._walkers)), np.float32), np.empty((frames, len(self._walkers)))

    def _snr(self, distance_m: Singles, shadow: Floats) -> Singles:
        snr_db: Any = self._snr_db
        if self._channel.path_loss != "none":
            snr_db = path_loss.snr_db(self._channel, distance_m)
        snr_db = np.clip(snr_db + self._deviation_db * shadow, -SNR_LIMIT_DB, SNR_LIMIT_DB)
        snr: Singles = np.exp((snr_db * (np.log(10) / 10)).astype(np.float32))
        return snr


@leaf
def _place(walkers: Records, by_area: bool, uniform: Floats, normal: Floats) -> None:
    """Drop users by their random numbers: `uniform` (2, users) for distance and angle, and `normal`."""
    for k in range(len(walkers)):
        walker, angle = walkers[k], 2 * math.pi * uniform[1, k]
        if by_area:
            distance_m = math.sqrt(walker.near_m**2 + (walker.far_m**2 - walker.near_m**2) * uniform[0, k])
        else:
            distance_m = walker.near_m + (walker.far_m - walker.near_m) * uniform[0, k]
        walker.along_m, walker.across_m = distance_m * math.cos(angle), distance_m * math.sin(angle)
        walker.shadow = normal[k]


@leaf
def _walk(walkers: Records, noise: Floats, first: int, distance_m: Singles, shadow: Floats) -> None:
    """Walk the users, filling the (frames, K) arrays from column `first`. Without `noise`, none moves."""
    for k in range(len(walkers)):
        walker = walkers[k]
        start_m, innovation = walker.along_m, math.sqrt(1.0 - walker.correlation**2)
        near = np.float32(walker.near_m)
        lap = np.float32(2.0) * np.float32(max(walker.far_m - walker.near_m, 1e-9))
        for frame in range(len(shadow)):
            if len(noise):
                walker.along_m = start_m + (frame + 1) * walker.stride_m
                walker.shadow = walker.correlation * walker.shadow + innovation * noise[frame, k]
            laps = (np.sqrt(np.float32(walker.along_m**2 + walker.across_m**2)) - near) / lap
            distance_m[frame, first + k] = near + lap * np.abs(laps - np.rint(laps))
            shadow[frame, first + k] = walker.shadow
