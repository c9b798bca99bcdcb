"""The callback that measures the scenario's own reward."""

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import StopTrainingOnRewardThreshold
from stable_baselines3.common.vec_env import VecNormalize
from toys import make

from rrm_env import agents, seeds, study

KEYS = {"n_steps": 4, "batch_size": 32, "n_epochs": 1, "seed": 0}


def in_a_plain_loop(policy, env, episodes):
    rewards = []
    for seed in seeds.for_validation(episodes):
        env.reset(seed=seed)
        rewards += [env.step(policy.allocate(env.report))[1] for _ in range(env.scenario.steps)]
    return np.mean(rewards)


@pytest.mark.parametrize(("name", "frames"), [("Deadline", 40), ("Slicing", 200), ("MultiCell", 10)])
def test_it_measures_the_scenarios_reward_and_not_the_signal(name, frames, capsys):
    callback = agents.ValidationCallback(eval_freq=4, n_eval_episodes=3)
    model = PPO("MlpPolicy", agents.make_training_env(name, 8, frames=frames), **KEYS)
    model.learn(8 * model.n_envs, callback)
    env = make(name, frames=frames)
    assert [steps // model.n_envs for steps, _ in callback.curve] == [4, 8, 8]
    assert callback.last_mean_reward == pytest.approx(
        in_a_plain_loop(agents.model_policy(model, env), env, 3), rel=1e-3
    )
    assert capsys.readouterr().out.count("validation reward") == 3


def test_it_saves_the_best_model_with_its_statistics(tmp_path):
    env = make("Deadline", frames=30, users=8)
    callback = agents.ValidationCallback(
        users=8, eval_freq=2, n_eval_episodes=2, best_model_save_path=tmp_path / "best"
    )
    model = PPO(
        "MlpPolicy",
        VecNormalize(agents.make_training_env("Deadline", 2, frames=30)),
        learning_rate=0.1,
        **KEYS,
    )
    model.learn(16 * 32, callback)
    best = study.Agent(tmp_path / "best/best_model.zip", normalizer=tmp_path / "best/vec_normalize.pkl")
    rewards = [reward for _, reward in callback.curve]
    assert callback.best_mean_reward == max(rewards) > min(rewards)
    assert in_a_plain_loop(best.policy(env), env, 2) == pytest.approx(max(rewards), rel=1e-3)


def test_it_can_stop_the_training_and_does_not_otherwise_change_it():
    def trained(callback):
        model = PPO("MlpPolicy", agents.make_training_env("Deadline", 2, frames=10), **KEYS)
        return model.learn(8 * 32, callback)

    stop = agents.ValidationCallback(eval_freq=2, callback_on_new_best=StopTrainingOnRewardThreshold(-1e9))
    assert trained(stop).num_timesteps == 2 * 32
    watched, alone = trained(agents.ValidationCallback(eval_freq=3)), trained(None)
    np.testing.assert_array_equal(watched.policy.parameters_to_vector(), alone.policy.parameters_to_vector())


def test_it_refuses_before_the_training_what_it_could_not_measure():
    model = PPO("MlpPolicy", make("Deadline", frames=5), n_steps=4, batch_size=4)
    with pytest.raises(ValueError, match="observation space"):
        model.learn(4, agents.ValidationCallback(users=8))
    assert model.num_timesteps == 0


@pytest.mark.parametrize(("name", "keys"), [("Deadline", {"levels": 5}), ("Slicing", {"action": "split"})])
def test_a_model_that_it_saved_within_a_step_of_dqn_can_be_benchmarked(name, keys, tmp_path):
    callback = agents.ValidationCallback(eval_freq=3, n_eval_episodes=2, best_model_save_path=tmp_path)
    model = DQN("MlpPolicy", agents.make_training_env(name, 2, frames=100, **keys), buffer_size=1000, seed=0)
    model.learn(8 * model.n_envs, callback)
    env = make(name, frames=100, action=keys.get("action", "weights"))
    reward = in_a_plain_loop(study.Agent(tmp_path / "best_model.zip").policy(env), env, 2)
    assert reward == pytest.approx(callback.best_mean_reward, rel=1e-3)
