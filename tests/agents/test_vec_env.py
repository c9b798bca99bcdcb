import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv

from rrm_env import baselines
from rrm_env.agents import CellVecEnv


@pytest.mark.parametrize("name", ["TimeSharing", "StaleCSI", "Churn"])
def test_it_equals_dummy_vec_env_over_single_environments(name):
    ours = CellVecEnv(name, 3, seed=5, frames=7)
    theirs = DummyVecEnv([lambda: gym.make(f"rrm_env/{name}-v0", frames=7)] * 3)
    theirs.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(16):
        actions = np.stack([ours.action_space.sample() for _ in range(3)])
        *got, infos = ours.step(actions)
        *expected, expected_infos = theirs.step(actions)
        for mine, other in zip(got, expected, strict=True):
            np.testing.assert_array_equal(mine, other)
        for info, other in zip(infos, expected_infos, strict=True):
            assert info.pop("TimeLimit.truncated", False) == other.pop("TimeLimit.truncated")
            np.testing.assert_equal({key: info[key] for key in other}, other)


@pytest.mark.filterwarnings("error")
def test_evaluate_policy_reads_whole_episodes_without_a_monitor():
    model = PPO("MlpPolicy", CellVecEnv("TimeSharing", 2, frames=5), seed=0)
    returns, lengths = evaluate_policy(
        model, CellVecEnv("TimeSharing", 1, seed=3, frames=5), 1, return_episode_rewards=True
    )
    env = gym.make("rrm_env/TimeSharing-v0", frames=5)
    observation, total = env.reset(seed=3)[0], 0
    for _ in range(5):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward
    assert (returns, lengths) == ([pytest.approx(total)], [5])


def test_experts_and_masks_work_on_it():
    env = CellVecEnv("Bursty", 2, seed=0, action="assignment")
    env.reset()
    env.step(baselines.make("pf", env).act(env))
    masks = np.array(env.env_method("action_masks")).reshape(2, 30, 30)
    np.testing.assert_array_equal(masks[:, 7], env.report.queue > 0)


def test_rewards_beyond_float32_stay_finite():
    env = CellVecEnv("Fairness", 1, seed=0, users=4, cell={"subchannels": 2}, utility={"alpha": 100})
    env.reset()
    assert -np.inf < env.step(np.zeros((1, 4), np.float32))[1][0] < -1e29
