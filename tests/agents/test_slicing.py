"""Training, recording and benchmarking agents that divide the band."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from rrm_env import load_scenario, seeds, study
from rrm_env.agents import PerUserEnv, load_agent, load_demonstrations, make_training_env, record, train
from rrm_env.study import run_episodes

SMALL = {"cells": 2, "rollout": 4, "batch": 8, "validation_episodes": 1, "validations": 2}


@pytest.mark.parametrize(
    ("algo", "mode", "imitate"),
    [
        ("ppo", "slices", None),
        ("ppo", "split", "demand-split"),
        ("sac", "slices", "demand-split"),
        ("dqn", "split", None),
    ],
)
def test_a_run_earns_in_a_benchmark_what_its_curve_says(tmp_path, algo, mode, imitate):
    settings = SMALL | {"imitation": {"frames": 400, "updates": 4, "rounds": 2}}
    scenario = load_scenario("Slicing", frames=110, stay={"away_s": 0.05, "stay_s": 0.1})
    train(scenario, tmp_path, algo=algo, imitate=imitate, steps=640, settings=settings, action=mode)
    best = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)["reward"].max()
    earned = run_episodes(scenario, load_agent(tmp_path).policy(scenario), seeds.for_validation(1))
    assert earned.reward[0] == pytest.approx(best)
    assert best < 0


def test_dqn_also_chooses_users_and_resumes(tmp_path):
    run = {"algo": "dqn", "settings": SMALL, "frames": 10, "action": "user"}
    train("TimeSharing", tmp_path, steps=64, **run)
    train("TimeSharing", tmp_path, steps=128, resume=True, **run)
    assert np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)["frames"][-1] == 128


def test_dqn_refuses_a_box_action(tmp_path):
    with pytest.raises(ValueError, match="split"):
        train("Slicing", tmp_path, algo="dqn")


@pytest.mark.parametrize(("algorithm", "mode"), [(PPO, "slices"), (DQN, "split")])
def test_a_stock_model_earns_in_a_benchmark_what_it_earns_in_its_own_loop(tmp_path, algorithm, mode):
    model = algorithm("MlpPolicy", make_training_env("Slicing", cells=2, action=mode, frames=200), seed=0)
    model.save(tmp_path / "model.zip")
    env, rewards = gym.make("rrm_env/Slicing-v0", action=mode, frames=200), []
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    results = study.bench("Slicing", {"live": model, "saved": tmp_path / "model.zip"}, episodes=1, frames=200)
    assert [row.mean for row in results.rows] == pytest.approx([np.mean(rewards)] * 2)
    assert np.mean(rewards) < 0


def test_the_shipped_agent_fits_any_size_but_only_its_own_slices():
    assert study.rollout("Slicing", "learned", frames=40, users=50, cell={"subchannels": 40}).split.shape == (
        40,
        3,
    )
    with pytest.raises(ValueError, match="has the rows embb, urllc, mmtc"):
        study.rollout("Slicing", "learned", groups={"more": {"users": 1}})
    with pytest.raises(ValueError, match="divides the band between slices"):
        study.rollout("Slicing", "learned", action="weights")


def test_per_user_rewards_are_refused():
    with pytest.raises(ValueError, match="not 'slices'"):
        PerUserEnv("Slicing")
    with pytest.raises(ValueError, match="give action='split'"):
        make_training_env("Slicing", levels=5)


@pytest.mark.parametrize("mode", ["slices", "split"])
@pytest.mark.filterwarnings("ignore:.*nearest")
def test_recorded_actions_replay_exactly(tmp_path, mode):
    record("Slicing", tmp_path / "d.npz", policy="backlog-split", episodes=2, frames=110, action=mode)
    data, env = (
        load_demonstrations(tmp_path / "d.npz"),
        gym.make("rrm_env/Slicing-v0", frames=110, action=mode),
    )
    first, _ = env.reset(seed=int(data["seeds"][1]))
    steps = [env.step(action) for action in data["actions"][1]]
    np.testing.assert_array_equal([first, *(step[0] for step in steps)], data["observations"][1])
    np.testing.assert_array_equal([step[1] for step in steps], data["rewards"][1])
    assert [step[3] for step in steps] == [False] * 5 + [True]


def test_unseeded_training_environments_play_other_episodes():
    first, second = (make_training_env("Slicing", cells=2, frames=200).reset() for _ in range(2))
    assert not np.array_equal(first, second)


def test_a_stock_model_is_refused_for_other_slices():
    model = PPO("MlpPolicy", make_training_env("Slicing", cells=2, frames=200))
    with pytest.raises(ValueError, match=r"trained with slices=\('embb', 'urllc', 'mmtc'\)"):
        study.rollout("StaleCSI", model, action="slices")
