"""Three ranges of episode seeds that cannot overlap: for testing, for validation and for training."""

import numbers
from typing import Any

import numpy as np

_RANGE = 2**40
_PER_RUN = 2**16  # as many as a batch can have environments


def for_testing(seed: int, episodes: int) -> range:
    """The episodes of a benchmark: `seed`, `seed + 1`, ..., which `env.reset(seed=...)` replays."""
    _check(seed, episodes, _RANGE)
    return range(seed, seed + episodes)


def for_validation(episodes: int, first: int = 0) -> range:
    """The episodes on which checkpoints are chosen and baselines tuned."""
    _check(first, episodes, _RANGE)
    return range(_RANGE + first, _RANGE + first + episodes)


def for_training(seed: int, restart: int = 0) -> int:
    """The seed of the first environment of a training run. Each stage or resumption is another `restart`."""
    _check(seed, 1, 2**32)
    return 2 * _RANGE + (restart * 2**32 + seed) * _PER_RUN


def is_for_testing(seed: int) -> bool:
    """Whether a benchmark can play the episode of this seed."""
    return seed < _RANGE


def seeds_of(seed: Any, envs: int) -> list[int | None]:
    """A seed for each environment: `seed + i` from one seed, or a list as it is."""
    listed = isinstance(seed, list | tuple | range | np.ndarray)
    for one in seed if listed else [seed]:
        if one is not None and (
            isinstance(one, bool) or not isinstance(one, numbers.Integral) or int(one) < 0
        ):
            raise ValueError(f"a seed must be a whole number from 0 up, not {one!r}")
    if listed and len(seed) != envs:
        raise ValueError(f"{len(seed)} seeds were given for {envs} cells")
    return list(seed) if listed else [None if seed is None else int(seed) + env for env in range(envs)]


def _check(seed: int, episodes: int, limit: int) -> None:
    if not isinstance(episodes, numbers.Integral) or episodes < 1:
        raise ValueError(f"episodes must be a whole number from 1 up, not {episodes!r}")
    if not isinstance(seed, numbers.Integral) or not 0 <= seed <= limit - episodes:
        raise ValueError(f"seed must be a whole number from 0 to {limit - episodes:,}, not {seed!r}")
