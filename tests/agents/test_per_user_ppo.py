"""`rrm train` on per-user rewards."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from rrm_env import baselines, load_scenario, seeds
from rrm_env.agents import load_agent, train
from rrm_env.agents.networks.per_row import PerUserBuffer
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.envs.interface import Interface
from rrm_env.study import run_episodes


def test_a_short_run_of_ppo_improves_on_its_untrained_start(tmp_path):
    """It must go more than half the way from there to the tuned gradient scheduler, and beat `random`."""
    scenario = load_scenario("Deadline", frames=400)
    settings = {"cells": 64, "validations": 1, "validation_episodes": 16, "randomize": {"users": [1, 1]}}
    train(scenario, tmp_path, steps=120_000, settings=settings)
    start, trained = (
        float(row["reward"]) for row in csv.DictReader((tmp_path / "curve.csv").read_text().splitlines())
    )
    chance, gradient = (
        run_episodes(scenario, baselines.make(name, scenario), seeds.for_validation(16)).reward.mean()
        for name in ("random", "gradient")
    )
    assert trained > max(start, chance) + 0.5 * (gradient - max(start, chance))


def test_the_buffer_discounts_each_user_alone_and_keeps_frames_whole():
    interface = Interface.of(load_scenario("Deadline", users=3, features=["backlogged", "rate"]))
    box = [gym.spaces.Box(-1, 1, (size,)) for size in (6, 3)]
    buffer = PerUserBuffer(5, *box, n_envs=2, interface=interface, device="cpu", gamma=0.5, gae_lambda=1.0)
    rng = np.random.default_rng(0)
    rewards, backlogged = rng.normal(size=(5, 2, 3)), rng.random((5, 2, 3)) < 0.7
    index = np.arange(30.0).reshape(5, 2, 3)
    for t in range(5):
        rows = np.stack([backlogged[t], index[t]], axis=2).reshape(2, 6)
        starts = np.array([False, t == 3])
        buffer.add(
            rows, index[t], torch.tensor(rewards[t]), starts, torch.zeros(2, 3), torch.tensor(index[t])
        )
    buffer.compute_returns_and_advantage(torch.zeros(2, 3), np.zeros(2, bool))

    returns = rewards.copy()
    for t in range(3, -1, -1):
        returns[t] += 0.5 * returns[t + 1] * np.array([[1], [t != 2]])
    expected = np.zeros_like(returns)
    for user in range(3):
        counted = returns[..., user][backlogged[..., user]]
        expected[..., user] = (returns[..., user] - counted.mean()) / counted.std() * backlogged[..., user]
    seen = []
    for sample in buffer.get(4):
        which = sample.actions.long()
        assert (which % 3 == torch.arange(3)).all()
        assert sample.observations[:, 1::2].tolist() == which.tolist()
        assert sample.old_log_prob.tolist() == which.flatten().tolist()
        assert sample.advantages.numpy() == pytest.approx(expected.ravel()[which.flatten()], abs=1e-5)
        seen += which.flatten().tolist()
    assert sorted(seen) == list(range(30))


@pytest.mark.parametrize(
    ("name", "overrides", "changes", "signal"),
    [
        ("Deadline", {}, {}, "priced"),
        ("Churn", {"name": "Mine"}, {"steps": 5}, "priced"),
        ("TimeSharing", {}, {"signal": "priced"}, "priced"),
        ("TimeSharing", {}, {}, "reward"),
        ("Deadline", {}, {"signal": "lasting"}, "lasting"),
        ("Deadline", {}, {"algo": "sac"}, "lasting"),
        ("Deadline", {}, {"imitate": "pf"}, "lasting"),
        ("Deadline", {}, {"network": {"kind": "mlp"}}, "lasting"),
        ("Deadline", {"action": "assignment"}, {}, "lasting"),
        ("Deadline", {"penalty": lambda info, report: info["power_w"]}, {}, "lasting"),
    ],
)
def test_prices_are_the_default_where_they_apply(name, overrides, changes, signal):
    assert load_recipe(load_scenario(name, **overrides), None, changes).signal == signal


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("Deadline", {"signal": "priced", "algo": "sac"}, "make_training_env"),
        ("MaxMin", {"signal": "priced"}, "reward='sum'"),
        ("Deadline", {"features": ["-througput"]}, "did you mean 'throughput'"),
        ("Deadline", {"randomize": {"users": [2, 1]}}, "randomize.users"),
        (
            "TimeSharing",
            {"randomize": {"users": [1, 2]}, "network": {"kind": "mlp"}},
            "fixed number of users",
        ),
        ("Deadline", {"network": {"admission": True}}, "action='shares'"),
    ],
)
def test_a_refused_recipe_leaves_nothing_behind(tmp_path, name, settings, message):
    with pytest.raises(ValueError, match=message):
        train(name, tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()


def test_training_varies_the_episodes_unless_the_scenario_does():
    scenario, variation = (
        load_scenario("Deadline"),
        load_recipe(load_scenario("Deadline"), None, {}).randomize,
    )
    varied = variation.applied_to(scenario)
    assert (varied.users, varied.randomize.users, varied.randomize.load) == (24, (12, 24), (0.8, 1.2))
    own = load_scenario("Deadline", randomize={"snr_db": [-1, 1]})
    assert variation.applied_to(own) == own


@pytest.mark.parametrize("pooling", [False, True])
def test_a_run_resumes_and_acts_in_the_scenarios_own_environment(tmp_path, tiny, pooling):
    scenario = load_scenario("Churn", frames=12, users=6)
    settings = tiny | {"network": {"pooling": pooling}, "evolution": {"generations": 1, "pairs": 2}}
    train(scenario, tmp_path, steps=64, settings=settings)
    train(scenario, tmp_path, steps=128, resume=True)
    rows = list(csv.DictReader((tmp_path / "curve.csv").read_text().splitlines()))
    assert [row["stage"] for row in rows] == ["start", "ppo", "ppo", "evolution", "ppo"]
    assert load_scenario(tmp_path / "scenario.toml") == scenario

    env, earned = gym.make("rrm_env/Churn-v0", frames=12, users=6), 0
    policy = load_agent(tmp_path).policy(env)
    for seed in seeds.for_validation(2):
        env.reset(seed=seed)
        earned += sum(env.step(policy.act(env))[1] for _ in range(12)) / 24
    assert earned == pytest.approx(max(float(row["reward"]) for row in rows))


def test_an_agent_with_changed_features_keeps_them_beside_a_new_group(tmp_path, tiny):
    agent = train("Deadline", tmp_path, steps=32, settings=tiny, frames=5)
    assert "band_value" in agent.card.interface.features
    assert "throughput" not in agent.card.interface.features
    policy = agent.policy(load_scenario("Deadline", groups={"sensors": {"users": 1}}))
    assert policy.scenario.features == agent.card.interface.features


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn"])
def test_a_copy_of_a_built_in_recipe_is_that_recipe(name):
    scenario, copy = load_scenario(name), Path(__file__).parents[2] / f"configs/recipes/{name}.toml"
    assert load_recipe(scenario, copy, {}) == load_recipe(scenario, None, {})


def test_a_recipes_features_come_on_top_of_those_for_bids(tmp_path, tiny):
    settings = tiny | {"signal": "priced", "features": ["time", "-load"]}
    train("Deadline", tmp_path, steps=32, settings=settings, frames=5)
    features = train(
        "Deadline", tmp_path, steps=64, settings=settings, frames=5, resume=True
    ).card.interface.features
    assert {"time", "band_value", "rate"} <= set(features)
    assert "load" not in features


def test_a_channel_made_for_so_many_users_never_gets_more(tmp_path, tiny):
    def channel(scenario, rng):
        return lambda frames: 50 * rng.exponential(size=(frames, 16, 25))

    train("Deadline", tmp_path, steps=32, settings=tiny, frames=5, channel={"model": channel})
    assert load_recipe(load_scenario("Deadline"), tmp_path / "recipe.toml", {}).randomize.users == (0.75, 1)


@pytest.mark.parametrize(
    ("overrides", "changes", "admission"),
    [
        ({}, {}, True),
        ({"action": "weights"}, {}, False),
        ({"features": ["rate"]}, {}, False),
        ({}, {"algo": "sac"}, False),
        ({}, {"network": {"kind": "mlp"}}, False),
    ],
)
def test_the_clone_of_mixed_has_admission_control_where_it_can(overrides, changes, admission):
    recipe = load_recipe(load_scenario("Mixed", **overrides), None, {"imitate": "mixed", **changes})
    assert recipe.network.admission == admission
