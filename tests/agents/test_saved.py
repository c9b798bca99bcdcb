import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from rrm_env import SCENARIOS, baselines, load_scenario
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


def test_a_misfit_says_what_differs(run, tmp_path, tiny):
    with pytest.raises(ValueError, match=r"does not fit Bursty.*queue.*never saw"):
        load_agent(run).policy(load_scenario("Bursty"))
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
    earned = run_episodes(scenario, baselines.make("learned", scenario), range(10_000, 10_050)).reward.mean()
    assert abs(earned - published) / (reference - chance) < (0.03 if scenario.link.errors else 0.01)
    assert (earned - chance) / (reference - chance) > (
        1 if scenario.reference in ("slack", "backlog-split") else 0.98
    )
