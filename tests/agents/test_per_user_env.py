"""The environments in which each user is a sub-environment, and the way from their models to a benchmark."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rrm_env import load_scenario, seeds
from rrm_env.agents import PerUserEnv, make_training_env, model_policy
from rrm_env.study import Agent, bench, run_episodes


def own_loop(env, act, seed=3):
    """The mean reward of each cell, and the seeds of its episodes."""
    observations, total, users = env.reset(seed=seed)[0], 0, env.scenario.users
    for _ in range(env.scenario.frames):
        observations, *_, info = env.step(act(observations))
        total += info["cell_reward"][::users] / env.scenario.frames
    return total, range(seeds.for_training(seed), seeds.for_training(seed) + len(total))


@pytest.mark.parametrize("name", ["Churn", "TimeSharing"])
def test_it_follows_gymnasiums_vector_interface(name):
    env = PerUserEnv(name, 2, frames=150)
    wrapped = gym.wrappers.vector.RecordEpisodeStatistics(env)
    observations, left = wrapped.reset(seed=0)[0], 0
    for frame in range(300):
        assert observations in env.observation_space
        observations, rewards, terminated, truncated, info = wrapped.step(env.action_space.sample())
        assert rewards.shape == (env.num_envs,)
        assert (terminated | truncated).all() == (frame % 150 == 149) == truncated.any()
        assert info["utility"].reshape(2, -1).sum(axis=1) == pytest.approx(
            info["cell_reward"].reshape(2, -1)[:, 0]
        )
        for index in np.flatnonzero(terminated | truncated):
            assert info["final_obs"][index] in env.single_observation_space
        left += terminated.sum()
    assert (left > 0) == (name == "Churn")


def test_other_libraries_need_no_torch():
    code = "import sys, rrm_env.agents as a; a.PerUserEnv('Mixed').reset(); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_function_scores_what_its_own_loop_earns():
    env = PerUserEnv("StaleCSI", 2, frames=40, weight_range=3)

    def act(rows):
        return np.tanh(rows.sum(axis=1) / 5)

    earned, episodes = own_loop(env, act)
    assert run_episodes(
        load_scenario("StaleCSI", frames=40), env.policy(act), episodes
    ).reward == pytest.approx(earned)


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, DQN])
def test_a_model_and_its_zip_score_what_its_own_loop_earns(tmp_path, algorithm):
    keywords = {"frames": 30, "weight_range": 3, "levels": 7 if algorithm is DQN else None}
    small = (
        {"n_steps": 8, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 5000, "learning_starts": 900}
    )
    model = algorithm("MlpPolicy", make_training_env("Deadline", 2, **keywords), seed=0, **small).learn(1100)
    assert [episode["l"] for episode in model.ep_info_buffer] == [30, 30]
    model.save(tmp_path / "model.zip")
    env = PerUserEnv("Deadline", 2, **keywords)
    earned, episodes = own_loop(env, lambda rows: model.predict(rows, deterministic=True)[0])
    scenario = load_scenario("Deadline", frames=30)
    for one in (model, tmp_path / "model.zip"):
        assert run_episodes(scenario, model_policy(one, scenario), episodes).reward == pytest.approx(earned)
    results = bench(
        "Deadline", {"zip": tmp_path / "model.zip", "it": model}, episodes=2, frames=30, users=7, bound=False
    )
    assert not results.failures
    assert results["zip"].mean == results["it"].mean


def test_a_model_keeps_its_normalizer_and_refuses_other_wrappers(tmp_path):
    scenario = load_scenario("Deadline", frames=20)
    normalized = VecNormalize(make_training_env(scenario, 2))
    model = PPO("MlpPolicy", normalized, n_steps=8, n_epochs=1, learning_rate=0.01, seed=0).learn(512)
    earned, episodes = own_loop(
        PerUserEnv(scenario, 2),
        lambda rows: model.predict(normalized.normalize_obs(rows), deterministic=True)[0],
    )
    assert run_episodes(scenario, model_policy(model, scenario), episodes).reward == pytest.approx(earned)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        model_policy(tmp_path / "model.zip", scenario)
    with pytest.raises(ValueError, match="takes no wrap="):
        Agent(model, wrap=lambda env: env)
    with pytest.raises(ValueError, match="no wrapper but VecNormalize"):
        model_policy(PPO("MlpPolicy", VecFrameStack(make_training_env(scenario, 1), 2)), scenario)
    with pytest.raises(ValueError, match=r"does not fit Churn.*which this scenario lacks"):
        model_policy(model, load_scenario("Churn"))


@pytest.mark.parametrize("name", ["Deadline", "TimeSharing", "MultiCell"])
@pytest.mark.parametrize("plays_on", [False, True])
def test_a_saved_off_policy_model_asks_for_its_normalizer_if_it_had_one(tmp_path, name, plays_on):
    def save(model, file):
        if plays_on:  # as an evaluation between training and saving would
            env.reset()
        model.save(tmp_path / file)

    env = make_training_env(name, 2, levels=3, frames=20)
    save(DQN("MlpPolicy", env, buffer_size=500, seed=0).learn(3 * env.num_envs), "plain.zip")
    assert not Agent(tmp_path / "plain.zip").trained_on  # its seed led to training episodes
    model_policy(tmp_path / "plain.zip", load_scenario(name))
    save(DQN("MlpPolicy", VecNormalize(env), buffer_size=500).learn(3 * env.num_envs), "model.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        model_policy(tmp_path / "model.zip", load_scenario(name))


def test_a_model_goes_on_learning_only_where_it_sees_and_acts_as_before(tmp_path):
    path, first = tmp_path / "model.zip", {"frames": 20, "weight_range": 3}
    PPO("MlpPolicy", make_training_env("Deadline", 1, **first), n_steps=8).save(path)
    PPO.load(path, env=make_training_env("Deadline", 2, **first))
    for other in ({"weight_range": 6}, {"users": 8}):
        with pytest.raises(ValueError, match="spaces do not match"):
            PPO.load(path, env=make_training_env("Deadline", 1, **first | other))
    model = PPO.load(path, env=make_training_env("Deadline", 1, like=path, frames=20, users=8)).learn(64)
    scenario = load_scenario("Deadline", frames=20, users=8)
    env = PerUserEnv(scenario, 2, like=model)
    earned, episodes = own_loop(env, lambda rows: model.predict(rows, deterministic=True)[0])
    assert run_episodes(scenario, model_policy(model, scenario), episodes).reward == pytest.approx(earned)
    with pytest.raises(ValueError, match="leave them out"):
        PerUserEnv(scenario, like=env, weight_range=2)


def test_the_logged_return_is_the_scenarios_own():
    env, twin = make_training_env("Deadline", 2, frames=20), PerUserEnv("Deadline", 2, frames=20)
    env.seed(3)
    env.reset()
    for _ in range(20):
        _, _, ended, infos = env.step(np.zeros((32, 1)))
    assert ended.all()
    assert all(info["TimeLimit.truncated"] for info in infos)
    returns = [info["episode"]["r"] for info in infos if "episode" in info]
    assert returns == pytest.approx(20 * own_loop(twin, lambda rows: np.zeros(32))[0])


@pytest.mark.parametrize(
    ("levels", "actions", "message"),
    [
        (None, np.zeros((2, 16)), r"shape \(32, 1\)"),
        (None, np.full(32, np.nan), "NaN"),
        (5, np.full(32, 5), "from 0 to 4"),
        (5, np.full(32, 0.5), "an integer"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(levels, actions, message):
    env, twin = (PerUserEnv("TimeSharing", 2, levels=levels) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(actions)
    np.testing.assert_equal(env.step(np.ones(32, int)), twin.step(np.ones(32, int)))


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("Deadline", {"levels": 1}, "levels"),
        ("Deadline", {"cells": 0}, "from 1"),
        ("MaxMin", {}, "CellVecEnv"),
    ],
)
def test_bad_arguments_are_named(name, keywords, message):
    with pytest.raises(ValueError, match=message):
        make_training_env(name, **keywords)
