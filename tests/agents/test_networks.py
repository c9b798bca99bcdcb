import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC

from rrm_env.agents import SharedPolicy, SharedSACPolicy, policy_kwargs
from rrm_env.agents.policies import actor_output


def build(env, **network):
    model = PPO(
        SharedPolicy, env, policy_kwargs=policy_kwargs(env, **network), n_steps=8, batch_size=8, seed=0
    )
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.2)
    return model


def observation_of(env, frames=150):
    observation, _ = env.reset(seed=1)
    for _ in range(frames):
        observation, *_ = env.step(env.action_space.sample())
    return torch.tensor(observation).reshape(env.scenario.users, -1)


@pytest.mark.parametrize(
    ("action", "shape", "user_axis"),
    [("weights", (20,), 0), ("assignment", (25, 20), 1), ("allocation", (2, 20, 25), 1)],
)
def test_reordering_the_users_reorders_the_action_and_keeps_the_value(action, shape, user_axis):
    env = gym.make("rrm_env/Churn-v0", action=action, observation="full", cell={"power": "frame"})
    policy, rows = build(env, rounds=2, ranked=True).policy, observation_of(env)
    order = torch.randperm(20, generator=torch.Generator().manual_seed(0))
    plain, shuffled = (actor_output(policy, x.reshape(1, -1)).reshape(shape) for x in (rows, rows[order]))
    assert not torch.allclose(plain, shuffled)
    torch.testing.assert_close(plain.index_select(user_axis, order), shuffled, atol=1e-4, rtol=1e-4)
    values = [policy.predict_values(x.reshape(1, -1)) for x in (rows, rows[order])]
    torch.testing.assert_close(*values, atol=1e-4, rtol=1e-4)


def test_empty_places_do_not_change_the_others_actions():
    env = gym.make("rrm_env/Churn-v0")
    policy, rows = build(env).policy, observation_of(env)
    active = torch.tensor(env.report.active)
    assert 1 < active.sum() < 20
    everyone, present = (actor_output(policy, x.reshape(1, -1))[0] for x in (rows, rows[active]))
    torch.testing.assert_close(everyone[active], present)


def test_parameters_load_for_any_number_of_users():
    small, large = (build(gym.make("rrm_env/Deadline-v0", users=users)) for users in (8, 40))
    large.set_parameters(small.get_parameters())
    assert large.predict(np.zeros(large.observation_space.shape, np.float32))[0].shape == (40,)


@pytest.mark.parametrize(("algo", "policy"), [(PPO, SharedPolicy), (SAC, SharedSACPolicy)])
def test_stable_baselines_saves_and_loads_them(tmp_path, algo, policy):
    env = gym.make("rrm_env/PowerControl-v0")
    small = {"n_steps": 8, "batch_size": 8} if algo is PPO else {"buffer_size": 64, "learning_starts": 4}
    model = algo(policy, env, policy_kwargs=policy_kwargs(env), seed=0, **small).learn(8)
    model.save(tmp_path / "model")
    observation, _ = env.reset(seed=0)
    actions = [
        one.predict(observation, deterministic=True)[0] for one in (model, algo.load(tmp_path / "model"))
    ]
    np.testing.assert_array_equal(*actions)


def test_without_pooling_a_users_action_depends_on_its_row_alone():
    env = gym.make("rrm_env/Deadline-v0")
    rows = observation_of(env)
    for pooling in (False, True):
        policy = build(env, pooling=pooling).policy
        everyone, some = (actor_output(policy, x.reshape(1, -1))[0, -3:] for x in (rows, rows[-3:]))
        assert torch.allclose(everyone, some, atol=1e-6) != pooling


@pytest.mark.parametrize("users", [20, 80])
def test_admission_gives_a_user_its_required_rate_or_nothing(users):
    env, admitted = gym.make("rrm_env/Mixed-v0", users=users), 0
    policy, (observation, _) = build(env, admission=True).policy, env.reset(seed=0)
    policy.mlp_extractor.policy_net.head.bias.data += 1
    for _ in range(20):
        action = actor_output(policy, torch.tensor(observation)[None])[0].detach().numpy()
        observation, *_, info = env.step(action)
        hard = info["served_bits"][: users // 2]
        assert hard[hard > 0] == pytest.approx(10, rel=1e-5)
        admitted += (hard > 0).sum()
    assert admitted > 20
