"""Trained agents in a benchmark: run folders, their families, and Stable-Baselines3 models."""

import shutil

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from rrm_env import CellEnv
from rrm_env.agents.training.run import train
from rrm_env.study import bench

SCENARIO = {"frames": 10, "users": 3, "reference": "gradient"}
SMALL = {**SCENARIO, "episodes": 4, "bound": False, "quiet": True}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = [tmp_path_factory.getbasetemp() / f"agent-{seed}" for seed in range(2)]
    settings = {"cells": 2, "rollout": 8, "batch": 16, "validations": 1, "validation_episodes": 1}
    for seed, folder in enumerate(folders):
        train("TimeSharing", folder, steps=16, seed=seed, settings=settings, **SCENARIO)
    return folders


def test_runs_that_differ_only_in_seed_get_a_pooled_row(runs, tmp_path):
    copy = shutil.copytree(runs[0], tmp_path / "copy")
    first, second, _, pooled = bench("TimeSharing", [*runs, copy], **SMALL)
    assert pooled.policy == f"{runs[0].parent / 'agent-'}* (2 seeds)"
    assert pooled.runs == [str(folder) for folder in runs]
    assert first.mean != second.mean
    assert pooled.mean == pytest.approx((first.mean + second.mean) / 2)
    assert pooled.score == pytest.approx((first.score + second.score) / 2)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_model_earns_what_its_own_loop_earns(normalised):
    vector = DummyVecEnv([lambda: CellEnv("TimeSharing", **SCENARIO)])
    if normalised:
        vector = VecNormalize(vector)
    model = PPO("MlpPolicy", vector, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
    model.policy.action_net.weight.data *= 50  # far enough from 0 for the observation to matter
    env, total = CellEnv("TimeSharing", **SCENARIO), 0.0
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        for _ in range(10):
            seen = vector.normalize_obs(observation) if normalised else observation
            observation, reward, *_ = env.step(model.predict(seen, deterministic=True)[0])
            total += reward
    results = bench("TimeSharing", model, **SMALL)
    assert results["PPO"].mean == pytest.approx(total / 40, rel=1e-5)
    assert model.get_env() is vector

    assert bench("TimeSharing", model, **SMALL).settings.policies == results.settings.policies
    model.policy.action_net.bias.data += np.float32(1e-3)
    assert bench("TimeSharing", model, **SMALL).settings.policies != results.settings.policies
