"""Small cells whose results can be worked out by hand, and ways to play and record an episode."""

import gymnasium as gym
import numpy as np

from rrm_env import Allocation, CellEnv, Report, Scenario, baselines, load_scenario
from rrm_env.scenario.overrides import merge
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

MODES = ("allocation", "assignment", "shares", "user", "weights")
LEDGER = ("utility", "served_bits", "arrived_bits", "dropped_bits", "backlog_bits", "power_w")
LINEAR = {"kind": "alpha", "alpha": 0}
REPORT_FIELDS = tuple(
    name
    for name, member in vars(Report).items()
    if name[0] != "_" and not callable(member) and name not in ("slices", "measured_snr_db")
)


def make(name, **overrides):
    return gym.make(f"rrm_env/{name}-v0", **overrides).unwrapped


def blank(**overrides):
    """A scenario of the schema's defaults, with frames of 1 s and subchannels of 1 Hz."""
    start = Scenario.model_validate({"cell": {"frame_s": 1.0, "subchannel_hz": 1.0}, "groups": [{}]})
    return load_scenario(start, **overrides)


def steady(bits, **overrides):
    """A scenario with no fading, in which the whole of a frame carries `bits` for any user."""
    radio = {"link": {"kind": "quality"}, "channel": {"fading": "none"}, "cell": {"subchannel_hz": bits}}
    return blank(**merge({**radio, "utility": LINEAR}, overrides))


class Scripted:
    """A `channel.model` that plays (frames, K, N) SNRs per watt, and then holds the last."""

    def __init__(self, snr):
        self.snr = np.array(snr, dtype=float, ndmin=3)

    def __call__(self, scenario, rng):
        played = 0

        def draw(frames):
            nonlocal played
            played += frames
            return self.snr[np.arange(played - frames, played).clip(max=len(self.snr) - 1)]

        return draw


def toy(snr, **overrides):
    """A started environment on a scripted channel, with 1 W a subchannel and the rate as utility."""
    model = Scripted(snr)
    users, subchannels = model.snr.shape[1:]
    cell = {"subchannels": subchannels, "power_w": float(subchannels)}
    defaults = {"users": users, "cell": cell, "channel": {"model": model}, "utility": LINEAR}
    return started(blank(**merge(defaults, overrides)))


def started(scenario, seed=0):
    env = CellEnv(scenario)
    env.reset(seed=seed)
    return env


def everything(env):
    """The whole cell for user 0."""
    share = np.zeros((env.scenario.users, env.scenario.cell.subchannels))
    share[0] = 1
    return Allocation(share)


def nothing(env):
    return Allocation(np.zeros((env.scenario.users, env.scenario.cell.subchannels)))


def expert(name, env, **parameters):
    """A baseline with full control, as a function of the environment."""
    policy = baselines.make(name, env, **parameters)
    return lambda env: policy.allocate(env.report)


def sampler(env, seed=0):
    env.action_space.seed(seed)
    return lambda env: env.action_space.sample()


def play(env, policy, seed=0, frames=None, watch=()):
    """Step a single or vector environment, and stack each frame's results and the watched report fields.

    `seed=None` goes on from where the environment is.
    """
    if seed is not None:
        env.reset(seed=seed)
    rows, info = [], {}
    for _ in range(frames or env.scenario.frames):
        report = env.report if watch else None
        seen = {name: getattr(report, name) for name in watch}
        observation, reward, _, truncated, info = env.step(policy(env))
        seen["frames"] = info.get("frames", np.ones_like(reward, int))
        rows.append({"observation": observation, "reward": reward, **seen, **{k: info[k] for k in LEDGER}})
        if frames is None and np.all(truncated):  # with slices, an episode has fewer steps than frames
            break
    record = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return record | ({"metrics": info["metrics"]} if "metrics" in info else {})


def assert_same(first, second):
    np.testing.assert_equal(first, second)


def world_of(scenario, cells=1, seed=0, fields=("snr",)):
    """Fields of the world for a whole episode, each (frames, cells, ...)."""
    world = World(scenario, cells)
    world.reset([Streams(seed + cell, 0) for cell in range(cells)])
    rows = []
    for _ in range(scenario.frames):
        rows.append([getattr(world.now, name).copy() for name in fields])
        world.advance()
    series = [np.array(column) for column in zip(*rows, strict=True)]
    return series[0] if len(series) == 1 else series
