"""What a policy may know of the channel's distribution: a sample that belongs to no episode."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

T = TypeVar("T")

_FIRST_EPISODE = 2**62  # so high that no real episode has this number
_FRAMES = 8  # the length of each sampled episode. Many short ones are needed, because fading may be slow.
_MOST_EPISODES, _LINKS = 128, 4096  # the sample shrinks as users x subchannels grow
_REMEMBERED = 4096


class Calibration(Generic[T]):
    """Applies a function `fit` to a sample of reported SNRs, (draws, K, width), and caches the result.

    Where users keep their mean SNR through an episode, the sample is scaled to each cell's own means.
    Elsewhere one sample over all placements serves every cell.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        channel, groups = scenario.channel, [group for group, _ in scenario.spans]
        moving = any(group.stay or group.speed_mps for group in groups) or channel.speed_mps > 0
        self._steady = not (moving or scenario.trace.files or channel.model is not None)
        self._found: dict[bytes, T] = {}

    def get(self, mean_snr: Floats, fit: Callable[[Singles], T]) -> T:
        """The result of `fit` for a cell whose users have `mean_snr` (K,)."""
        key = mean_snr.tobytes() if self._steady else b""
        if key not in self._found:
            if len(self._found) >= _REMEMBERED:
                del self._found[next(iter(self._found))]
            unit = mean_snr[:, None].astype(np.float32) if self._steady else np.float32(1)
            self._found[key] = fit(self._sample * unit)
        return self._found[key]

    @cached_property
    def _sample(self) -> Singles:
        world, draws = World(self._scenario.model_copy(update={"frames": _FRAMES, "randomize": None})), []
        for episode in range(min(max(_LINKS // _FRAMES // world.now.snr.size, 4), _MOST_EPISODES)):
            world.reset([Streams(0, _FIRST_EPISODE + episode)])
            for _ in range(_FRAMES):
                unit = world.now.mean_snr[0, :, None].clip(min=1e-30) if self._steady else np.float32(1)
                draws.append(world.now.reported_snr[0] / unit)
                world.advance()
        return np.array(draws)
