"""Fast fading: the power gain of each user on each subchannel, frame by frame.

Every model fills (frames, K, width) float32, where width is 1 for a flat channel and N otherwise.
How the frames are split between calls does not change the result, apart from the last digit of `Jakes`.
"""

from typing import Protocol

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Singles
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import taps
from rrm_env.world.geometry import per_user
from rrm_env.world.path_loss import LIGHT_MPS

_ANGLES = 16  # each gives two rays, at plus and minus its Doppler shift


class Fading(Protocol):
    width: int

    def reset(self, rng: np.random.Generator) -> None:
        """Start an episode."""

    def draw(self, mean: Singles, out: Singles) -> None:
        """Fill `out` with the gains of the next frames times `mean`, (frames, K) or (1, K)."""


def make_fading(scenario: Scenario, sites: int = 1) -> Fading:
    """Build the scenario's fading model, for the links from each of `sites` to the K users."""
    channel = scenario.channel
    if channel.fading != "rayleigh":
        return Flat(channel.fading)
    doppler_hz = np.tile(doppler_shifts_hz(scenario), sites)
    response = tap_response(scenario)
    if channel.doppler_hz is not None or doppler_hz.any():
        return Jakes(response, 2 * np.pi * doppler_hz * scenario.cell.frame_s)
    return Flat("rayleigh") if response.shape[1] == 1 else DelayLine(response)


def fade(fading: Fading, mean: Singles, out: Singles) -> None:
    """`fading.draw` into a column for each subchannel, even if the fading is flat."""
    if fading.width == out.shape[2]:
        fading.draw(mean, out)
    else:
        fading.draw(mean, flat := np.empty((*out.shape[:2], 1), np.float32))
        out[...] = flat


def tap_response(scenario: Scenario) -> Array:
    """Return each tap's frequency response at the subchannels' centres, (taps, width) complex."""
    delay_s, power = taps(scenario.channel.profile, scenario.channel.delay_spread_s)
    if len(power) == 1:
        return np.ones((1, 1), np.complex64)
    frequency_hz = np.arange(scenario.cell.subchannels) * scenario.cell.subchannel_hz
    response = np.sqrt(power)[:, None] * np.exp(-2j * np.pi * np.outer(delay_s, frequency_hz))
    return np.asarray(response, np.complex64)


class Flat:
    """One gain a user, independent between frames: exponential, uniform on (0, 1], or 1."""

    width = 1

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def draw(self, mean: Singles, out: Singles) -> None:
        if self._kind == "rayleigh":
            self._rng.standard_exponential(dtype=np.float32, out=out)
        else:
            out[...] = 1 - self._rng.random(out.shape, np.float32) if self._kind == "uniform" else 1
        _scale(mean, out.reshape(out.shape[:2]))


class DelayLine:
    """Rayleigh taps, independent between frames."""

    def __init__(self, response: Array) -> None:
        self.width = response.shape[1]
        # from the taps' real and imaginary parts to those of the subchannels
        half = response * np.float32(np.sqrt(0.5))
        self._mix = np.block([[half.real, half.imag], [-half.imag, half.real]])

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def draw(self, mean: Singles, out: Singles) -> None:
        parts = self._rng.standard_normal((*out.shape[:2], len(self._mix)), np.float32)
        _square(parts @ self._mix, False, mean, out)


class Jakes:
    """Taps that each sum 32 rays of random phase, so that their time correlation is J0(2 pi f t).

    The rays' angles are evenly spread, with a random offset for each user. Their mean power is exactly 1;
    the fourth moment of a single tap is 2 - 1/32, against Rayleigh's 2.
    """

    def __init__(self, response: Array, radians_per_frame: Floats) -> None:
        self._response, self._turn, self.width = response, radians_per_frame, response.shape[1]

    def reset(self, rng: np.random.Generator) -> None:
        users = len(self._turn)
        angles = (np.arange(_ANGLES) + rng.random((users, 1))) * (np.pi / 2 / _ANGLES)
        turn = self._turn[:, None] * np.cos(angles)
        self._step = np.hstack([np.cos(turn), np.sin(turn)])
        self._waves = np.hstack([np.ones(turn.shape), np.zeros(turn.shape)])
        phases = rng.random((2, users, _ANGLES, len(self._response)), np.float32) * np.float32(2 * np.pi)
        rays = (np.cos(phases) + 1j * np.sin(phases)) * np.float32((2 * _ANGLES) ** -0.5)
        up, down = rays @ self._response
        # up e^(ix) + down e^(-ix) = (up + down) cos x + i (up - down) sin x
        mix = np.concatenate([up + down, 1j * (up - down)], axis=1)
        self._mix = np.concatenate([mix.real, mix.imag], axis=2)

    def draw(self, mean: Singles, out: Singles) -> None:
        waves = np.empty((len(self._turn), len(out), 2 * _ANGLES), np.float32)
        _rotate(self._waves, self._step, waves)
        _square(waves @ self._mix, True, mean, out)


@leaf
def _rotate(waves: Floats, step: Floats, out: Singles) -> None:
    """Write each ray's cosine and sine for the next frames, by advancing its phase in each frame."""
    for frame in range(out.shape[1]):  # outermost, so that the processor overlaps the users' work
        for k in range(out.shape[0]):
            for ray in range(out.shape[2]):
                out[k, frame, ray] = waves[k, ray]
            cos, sin = waves[k, :_ANGLES], waves[k, _ANGLES:]
            step_cos, step_sin = step[k, :_ANGLES], step[k, _ANGLES:]
            for ray in range(out.shape[2] // 2):
                cos[ray], sin[ray] = (
                    cos[ray] * step_cos[ray] - sin[ray] * step_sin[ray],
                    sin[ray] * step_cos[ray] + cos[ray] * step_sin[ray],
                )


@leaf
def _square(parts: Singles, users_first: bool, mean: Singles, out: Singles) -> None:
    """Set `out` to `mean` times |h|^2. A row of `parts` holds the real parts of h, then the imaginary."""
    width = out.shape[2]
    for i in range(parts.shape[0]):
        for j in range(parts.shape[1]):
            real, imaginary = parts[i, j, :width], parts[i, j, width:]
            frame, k = (j, i) if users_first else (i, j)
            row, factor = out[frame, k], mean[min(frame, len(mean) - 1), k]
            for n in range(width):
                row[n] = (real[n] * real[n] + imaginary[n] * imaginary[n]) * factor


@leaf
def _scale(mean: Singles, gains: Singles) -> None:
    """Multiply the gains by their mean, in place. NumPy is slow to broadcast a short row."""
    for frame in range(len(gains)):
        row, factors = gains[frame], mean[min(frame, len(mean) - 1)]
        for k in range(len(row)):
            row[k] *= factors[k]


def doppler_shifts_hz(scenario: Scenario) -> Floats:
    """(K,) each user's maximum Doppler shift."""
    channel = scenario.channel
    if channel.doppler_hz is not None:
        return np.full(scenario.users, channel.doppler_hz)
    return per_user(scenario, "speed_mps") * channel.carrier_hz / LIGHT_MPS
