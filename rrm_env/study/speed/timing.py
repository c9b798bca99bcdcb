"""How a cost is timed, and what is reported of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rrm_env import baselines

# A function that does some work, and returns the number of units done, such as frames of one environment
Work = Callable[[], int]


@dataclass(frozen=True)
class Measurement:
    """One measurement, and the target that it is held to."""

    case: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        """Whether the value is within its target."""
        return self.value <= self.at_most if self.at_most is not None else self.value >= (self.at_least or 0)


def costs_us(*works: Work, repeats: int) -> list[float]:
    """The least wall time in µs for one unit of each work. They alternate, so other load slows all alike."""
    best = [float("inf")] * len(works)
    for repeat in range(repeats + 1):
        for index, work in enumerate(works):
            start = time.perf_counter()
            units = work()
            if repeat:  # the first turn loads the kernels
                best[index] = min(best[index], (time.perf_counter() - start) / units * 1e6)
    return best


def stepping(env: Any, action: Any, frames: int) -> Work:
    """Work that steps an environment through `frames` frames, with resets. `action` may be a function."""
    num_envs = getattr(env, "num_envs", None)
    decide = action if callable(action) else None
    env.reset(seed=0)

    def single() -> int:
        for _ in range(frames):
            _, _, terminated, truncated, _ = env.step(decide() if decide else action)
            if terminated or truncated:
                env.reset()
        return frames

    def batch() -> int:
        for _ in range(frames):
            if env.step(decide() if decide else action)[3][0]:
                env.reset()
        return int(frames * env.num_envs)

    return single if num_envs is None else batch


def run_by(env: Any, name: str) -> Work:
    """Work that plays one episode under the baseline `name`, and counts its frames."""
    policy = baselines.make(name, env)
    steps = stepping(env, lambda: policy.allocate(env.report), env.scenario.steps)
    return lambda: steps() * env.scenario.step_frames
