"""The random streams of one episode of one cell."""

from typing import NamedTuple

import numpy as np

# A stream is known by its position here, so new ones go at the end.
_PURPOSES = (
    "fading", "geometry", "traffic", "sessions", "errors", "replay", "model", "policy", "randomize",
    "measurements",
)  # fmt: skip


class Streams(NamedTuple):
    """Independent generators for each purpose, so that an option does not disturb the other draws."""

    seed: int
    episode: int  # 0 for the episode that a seeded reset starts
    site: int = 0

    def of(self, purpose: str, index: int = 0) -> np.random.Generator:
        """The generator for a purpose; `index` tells groups of users, or other repeats, apart."""
        key = (self.episode, _PURPOSES.index(purpose), index, *([self.site] if self.site else []))
        if self.seed < 2**64 and max(key) < 2**32:  # the words that NumPy would assemble, in half the time
            words = np.array([self.seed % 2**32, self.seed >> 32, 0, 0, *key], np.uint32)
            return np.random.Generator(np.random.PCG64(words))
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key)))
