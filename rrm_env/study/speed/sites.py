"""The cost of a frame of several sites, and how time and memory grow with the network."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from rrm_env.study.speed.growth import NOISE, peak_bytes
from rrm_env.study.speed.timing import Measurement, Work, costs_us, run_by, stepping

# Each change, and by what factor it raises sites x all users x subchannels
_LARGER: dict[str, tuple[dict[str, Any], float]] = {
    "19 sites": ({"sites": 19}, 19**2 / 7**2),
    "10 x the users": ({"users": 100}, 10),
    "10 x the subchannels": ({"cell": {"subchannels": 120}}, 10),
}


def site_costs(repeats: int) -> Iterator[Measurement]:
    """Time one environment of `MultiCell` with `pf`, including `report`, `allocate` and the observation."""
    cartpole = stepping(gym.make("CartPole-v1"), 1, 5000)
    larger = [_episode(**change) for change, _ in _LARGER.values()]
    unit, cost, *costs = costs_us(cartpole, _episode(), *larger, repeats=min(repeats, 3))
    detail = f"{cost:.3g} us; CartPole {unit:.3g} us"
    yield Measurement("MultiCell, 7 x 10 x 12, pf", cost / unit, "CartPole steps", at_most=40, detail=detail)
    base_bytes = peak_bytes(lambda: _episode(frames=64)())
    for (name, (change, order)), larger_us in zip(_LARGER.items(), costs, strict=True):
        peak = peak_bytes(lambda change=change: _episode(frames=64, **change)())
        yield Measurement(f"MultiCell, {name}: time", larger_us / cost, "times", at_most=order * NOISE)
        yield Measurement(f"MultiCell, {name}: memory", peak / base_bytes, "times", at_most=order * 1.05)


def _episode(**overrides: Any) -> Work:
    return run_by(gym.make("rrm_env/MultiCell-v0", **overrides), "pf")
