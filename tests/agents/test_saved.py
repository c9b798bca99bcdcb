import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from rrm_env import SCENARIOS, CellEnv, baselines, load_scenario, study
from rrm_env.agents import load_agent, model_policy, train
from rrm_env.agents.models.shipped import FOLDER
from rrm_env.study.episodes import run_episodes


def test_an_agent_acts_and_allocates_alike_at_any_size_and_in_any_mode(run):
    agent = pickle.loads(pickle.dumps(load_agent(run)))
    own, other = (gym.make("rrm_env/TimeSharing-v0", users=5, action=mode) for mode in ("shares", "weights"))
    own.reset(seed=0)
    other.reset(seed=0)
    assert own.step(agent.policy(own).act(own))[1] == pytest.approx(
        other.step(agent.policy(other).allocate(other.report))[1]
    )


@pytest.mark.parametrize(
    "overrides",
    [
        {"link": {"errors": True}},
        {"link": {"errors": True}, "feedback": {"cqi": True, "delay_frames": 5}, "name": "Mine"},
        {"channel": {"profile": "flat"}},
        {"groups": {"sensors": {"users": 2}}},
        {"features": ["rate"]},
    ],
)
def test_an_agent_brings_its_features_to_any_scenario_that_can_supply_them(overrides):
    scenario = load_scenario("Deadline", frames=300, **overrides)
    features = load_agent(FOLDER / "Deadline").card.interface.features
    own, theirs = CellEnv(scenario, features=features), CellEnv(scenario)
    assert own.feature_names != theirs.feature_names
    for env in (own, theirs):
        env.reset(seed=0)
    np.testing.assert_array_equal(*(baselines.make("learned", env).act(env) for env in (own, theirs)))
    learned, random = (
        run_episodes(scenario, baselines.make(name, scenario), range(2)) for name in ("learned", "random")
    )
    assert learned.reward.mean() > random.reward.mean() + 0.5


@pytest.mark.parametrize("wrap", [None, lambda env: env])
def test_so_does_a_model_of_the_whole_cell(wrap):
    model, errors = PPO("MlpPolicy", CellEnv("Deadline"), seed=0), {"link": {"errors": True}, "frames": 20}
    env = CellEnv("Deadline", features=CellEnv("Deadline").feature_names, **errors)
    (observation, _), earned = env.reset(seed=7), 0.0
    for _ in range(20):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        earned += reward
    played = study.rollout(load_scenario("Deadline", **errors), study.Agent(model, wrap), seed=7)
    assert played.reward.sum() == pytest.approx(earned)


@pytest.mark.parametrize("name", ["Bursty", "Churn", "Deadline", "Elastic", "MultiCell"])
def test_one_cell_in_numpy_acts_as_a_batch_in_torch(name):
    ranges = {"randomize": {"users": [2, 4]}} if name == "Elastic" else {}
    env = gym.make_vec(f"rrm_env/{name}-v0", 2, **ranges)
    policy, _ = baselines.make("learned", env), env.reset(seed=0)
    actor, observer = policy._agent._predict, policy._agent._observer
    assert actor._one_cell is not None
    for _ in range(30):
        seen = observer.of_report(env.report)
        np.testing.assert_allclose(actor(seen[:1])[0], actor(seen)[0], atol=1e-5)
        env.step(policy.act(env))


def test_a_misfit_says_what_differs(tmp_path, tiny):
    with pytest.raises(ValueError, match=r"does not fit Bursty.*group:voice.*which this scenario lacks"):
        load_agent(FOLDER / "Deadline").policy(load_scenario("Bursty"))
    mlp = train(
        "TimeSharing", tmp_path / "mlp", steps=32, settings=tiny | {"network": {"kind": "mlp"}}, frames=5
    )
    with pytest.raises(ValueError, match="takes 16 users, not 8"):
        mlp.policy(load_scenario("TimeSharing", users=8))


def test_pickled_weights_are_refused(run):
    np.savez(run / "weights.npz", log_std=np.array([{"any": "object"}], dtype=object))
    with pytest.raises(ValueError, match="of plain arrays"):
        load_agent(run)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"algo": 3}, "damaged: algo"),
        ({"network": {"width": 7}}, "do not match"),
    ],
)
def test_a_changed_card_is_named(run, change, message):
    (run / "agent.json").write_text(json.dumps(json.loads((run / "agent.json").read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load_agent(run).policy(load_scenario("TimeSharing"))


@pytest.mark.parametrize("name", ["agent.json", "weights.npz"])
def test_a_cut_or_missing_file_is_named(run, name):
    (run / name).write_bytes((run / name).read_bytes()[:200])
    with pytest.raises(ValueError, match=f"{name} is damaged"):
        load_agent(run)
    (run / name).unlink()
    with pytest.raises(ValueError, match=f"no {name}"):
        load_agent(run)


def test_a_users_model_earns_in_a_benchmark_what_it_earns_in_its_own_loop():
    env = gym.make("rrm_env/StaleCSI-v0", frames=40, observation="full")
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, seed=0).learn(16)
    observation, rewards = env.reset(seed=4)[0], []
    for _ in range(40):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    assert run_episodes(env.scenario, model_policy(model, env), [4]).reward[0] == pytest.approx(
        np.mean(rewards)
    )
    with pytest.raises(ValueError, match="observation space"):
        model_policy(model, load_scenario("StaleCSI"))


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_shipped_agent_is_small_and_says_how_it_was_made(name):
    assert sum(path.stat().st_size for path in (FOLDER / name).iterdir()) < 200_000
    assert load_agent(FOLDER / name).card.command.startswith(f"rrm train {name} ")


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_shipped_agent_earns_its_published_score(name):
    """A near tie can fall otherwise on another processor, and block errors then change the whole episode."""
    page = (Path(__file__).parents[2] / "docs/leaderboard.md").read_text()
    section, scenario = page.split(f"\n## {name}\n")[1], load_scenario(name)
    chance, reference, published = (
        float(re.search(rf"^\| {policy} \| (\S+) \[", section, re.MULTILINE)[1])
        for policy in ("random", scenario.reference, "learned")
    )
    episodes = range(10_000, 10_000 + int(re.search(r"(\d+) episodes from seed 10000", section)[1]))
    earned = run_episodes(scenario, baselines.make("learned", scenario), episodes).reward.mean()
    assert abs(earned - published) / (reference - chance) < (0.03 if scenario.link.errors else 0.01)
    assert (earned - chance) / (reference - chance) > (1 if scenario.reference == "slack" else 0.98)
