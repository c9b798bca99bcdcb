"""Each released id keeps its behaviour. A snapshot guards against drift, and proves nothing else."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rrm_env import SCENARIOS, CellEnv

SNAPSHOTS = json.loads(Path(__file__).with_name("snapshots.json").read_text())
STORED = Path(__file__).with_name("format-1")
FRAMES = 300  # past the first block of draws, and for a short scenario into its next episodes


def snapshot(name):
    env, rng = gym.make(name), np.random.default_rng(0)
    observation, _ = env.reset(seed=1)
    weights, rows = rng.uniform(0.5, 1, observation.shape), []
    for _ in range(FRAMES):
        space = env.action_space
        if hasattr(space, "nvec"):  # Mostly 0, or else no user of Mobility would keep a link.
            action = rng.integers(space.nvec) * (rng.random(space.shape) < 0.02)
        else:
            action = rng.integers(space.n) if hasattr(space, "n") else rng.uniform(-1, 1, space.shape)
        observation, reward, _, truncated, info = env.step(action)
        rows.append(
            [reward, info["served_bits"].sum(), info["arrived_bits"].sum(), weights @ np.abs(observation)]
        )
        if truncated:
            env.reset()
    return {
        "frames": env.unwrapped.scenario.frames,
        "features": list(env.unwrapped.feature_names),
        "info": sorted(info.keys() - {"metrics"}),
        "means": [[float(f"{x:.7g}") for x in row] for row in np.reshape(rows, (3, -1, 4)).mean(axis=1)],
    }


def test_every_id_has_a_snapshot():
    assert {f"rrm_env/{name}-v0" for name in SCENARIOS} <= set(SNAPSHOTS)


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_a_seeded_run_is_unchanged(name):
    now, then = snapshot(name), SNAPSHOTS[name]
    assert (now["frames"], now["features"]) == (then["frames"], then["features"])
    assert set(then["info"]) <= set(now["info"])
    np.testing.assert_allclose(now["means"], then["means"], rtol=1e-4)


def episode_of(file):
    """The sums over one episode of a stored scenario file, in which the users take turns."""
    env, sums = CellEnv(STORED / file), np.zeros(3)
    env.reset(seed=1)
    for frame in range(env.scenario.frames):
        observation, reward, _, _, info = env.step(
            np.full(env.action_space.shape, frame % env.scenario.users)
        )
        sums += reward, info["served_bits"].sum(), np.abs(observation).sum()
    return [float(f"{x:.7g}") for x in sums]


@pytest.mark.parametrize("file", ["options.toml", "sites.toml"])
def test_a_stored_scenario_with_the_optional_keys_plays_the_same_episode(file):
    assert episode_of(file) == pytest.approx(
        json.loads((STORED / "options.json").read_text())[file], rel=1e-4
    )
