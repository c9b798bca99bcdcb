"""How time and memory grow with the size of a cell or a network, and what a fresh process costs."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from rrm_env.study.speed.timing import Measurement, Work, costs_us, run_by, stepping

_BASE = {"users": 32, "subchannels": 25, "cells": 8, "frames": 512}
# The factor by which ten times the size may raise the time. Granting is O(N (K + N)), and the rest O(K N).
_ORDER = {"users": 10, "subchannels": 100, "cells": 10, "frames": 10}
# Each change, and by what factor it raises sites x all users x subchannels
_LARGER: dict[str, tuple[dict[str, Any], float]] = {
    "19 sites": ({"sites": 19}, 19**2 / 7**2),
    "10 x the users": ({"users": 100}, 10),
    "10 x the subchannels": ({"cell": {"subchannels": 120}}, 10),
}
_NOISE = 1.25  # a margin for timing noise, and for data that no longer fits in the processor's cache

# Prints the processor seconds from making the environment to the end of its first step
_FIRST_STEP = """
import time, gymnasium as gym, rrm_env
start = time.process_time()
env = gym.make("rrm_env/{name}-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time() - start)
"""
# Prints peaks of resident memory in MiB. getrusage would count the parent's peak too.
_RUN = """
import gymnasium as gym
from rrm_env import baselines
env = gym.make_vec({arguments})
policy = baselines.make("pf", env)
env.reset(seed=0)
for frame in range(env.scenario.frames):
    env.step(policy.allocate(env.report))
    if (frame + 1) % (env.scenario.frames // 10) == 0:
        print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def scaling(repeats: int) -> Iterator[Measurement]:
    """How the time and memory of an episode of `Deadline` with `pf` grow with ten times each size."""
    base_s, base_bytes = _episode(_BASE, repeats)
    for size, order in _ORDER.items():
        time_s, peak = _episode({**_BASE, size: 10 * _BASE[size]}, min(repeats, 2))
        yield Measurement(f"10 x the {size}: time", time_s / base_s, "times", at_most=order * _NOISE)
        most = 1.05 if size == "frames" else 10.5
        yield Measurement(f"10 x the {size}: memory", peak / base_bytes, "times", at_most=most)


def site_costs(repeats: int) -> Iterator[Measurement]:
    """Time one environment of `MultiCell` with `pf`, including `report`, `allocate` and the observation."""
    cartpole = stepping(gym.make("CartPole-v1"), 1, 5000)
    larger = [_network(**change) for change, _ in _LARGER.values()]
    unit, cost, *costs = costs_us(cartpole, _network(), *larger, repeats=min(repeats, 3))
    detail = f"{cost:.3g} us; CartPole {unit:.3g} us"
    yield Measurement("MultiCell, 7 x 10 x 12, pf", cost / unit, "CartPole steps", at_most=40, detail=detail)
    base_bytes = _peak_bytes(lambda: _network(frames=64)())
    for (name, (change, order)), larger_us in zip(_LARGER.items(), costs, strict=True):
        peak = _peak_bytes(lambda change=change: _network(frames=64, **change)())
        yield Measurement(f"MultiCell, {name}: time", larger_us / cost, "times", at_most=order * _NOISE)
        yield Measurement(f"MultiCell, {name}: memory", peak / base_bytes, "times", at_most=order * 1.05)


def mobility_costs(repeats: int) -> Iterator[Measurement]:
    """Time one environment of `Mobility` with `load-aware`, with `report`, `allocate` and the observation."""

    def episode(**overrides: Any) -> Work:
        return run_by(gym.make("rrm_env/Mobility-v0", **overrides), "load-aware")

    cartpole, few = stepping(gym.make("CartPole-v1"), 1, 5000), {"frames": 160}
    unit, cost, larger = costs_us(
        cartpole, episode(), episode(users=2100, frames=320), repeats=min(repeats, 3)
    )
    detail = f"{cost:.3g} us; CartPole {unit:.3g} us"
    yield Measurement(
        "Mobility, 21 x 210, load-aware", cost / unit, "CartPole steps", at_most=60, detail=detail
    )
    yield Measurement("Mobility, 10 x the users: time", larger / cost, "times", at_most=10 * _NOISE)
    peak, base = _peak_bytes(lambda: episode(users=2100, **few)()), _peak_bytes(lambda: episode(**few)())
    yield Measurement("Mobility, 10 x the users: memory", peak / base, "times", at_most=10.5)


def footprint(repeats: int) -> Iterator[Measurement]:
    """The start-up time and peak memory of a new process, with the kernels already cached."""
    times = []
    for _ in range(min(repeats, 3) + 1):
        start = time.perf_counter()
        _python(_FIRST_STEP.format(name="TimeSharing"))
        times.append(time.perf_counter() - start)
    yield Measurement("start Python, import, and take one step", min(times), "s", at_most=2)
    if sys.platform == "linux":
        arguments = '"rrm_env/Deadline-v0", 1, users=1000, cell={"subchannels": 273}, frames=300'
        peak = _python(_RUN.format(arguments=arguments)).split()[-1]
        yield Measurement(
            "1,000 users on 273 subchannels", float(peak), "MiB at the peak", at_most=1e9 / 2**20
        )


def compiling(repeats: int) -> Iterator[Measurement]:
    """The compile time: the first step of `Deadline` with an empty cache, less the same with a full one."""
    program = _FIRST_STEP.format(name="Deadline")
    timings = []
    for _ in range(min(repeats, 3)):
        with tempfile.TemporaryDirectory() as cache:
            timings.append([float(_python(program, NUMBA_CACHE_DIR=cache)) for _ in range(2)])
    cold_s, warm_s = min(timings)
    detail = f"{warm_s:.2f} s with a full cache"
    yield Measurement(
        "compiling for the first step of Deadline", cold_s - warm_s, "CPU s", at_most=8, detail=detail
    )


def soak(repeats: int) -> Iterator[Measurement]:
    """The growth of memory over ten million frames of `StaleCSI`: one episode in each of 10 environments."""
    if sys.platform != "linux":
        raise ValueError("the soak reads the memory from /proc, and so needs Linux")
    program = _RUN.format(arguments='"rrm_env/StaleCSI-v0", 10, frames=10**6')
    peaks = [float(line) for line in _python(program).split()]
    detail = f"{peaks[0]:.1f} MiB after the first million, {peaks[-1]:.1f} after the last"
    yield Measurement(
        "10 million frames: growth of memory", peaks[-1] / peaks[0], "times", at_most=1.01, detail=detail
    )


def _episode(sizes: dict[str, int], repeats: int) -> tuple[float, int]:
    def make() -> Any:
        cell = {"subchannels": sizes["subchannels"]}
        env: Any = gym.make_vec(
            "rrm_env/Deadline-v0", sizes["cells"], users=sizes["users"], cell=cell, frames=sizes["frames"]
        )
        return run_by(env, "pf")

    cost_us = costs_us(make(), repeats=repeats)[0]
    return cost_us * sizes["cells"] * sizes["frames"] / 1e6, _peak_bytes(lambda: make()())


def _network(**overrides: Any) -> Work:
    return run_by(gym.make("rrm_env/MultiCell-v0", **overrides), "pf")


def _peak_bytes(run: Callable[..., Any]) -> int:
    """The most memory that a function holds at once."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _python(program: str, **variables: str) -> str:
    command = [sys.executable, "-c", program]
    return subprocess.run(
        command, env=os.environ | variables, check=True, capture_output=True, text=True
    ).stdout
