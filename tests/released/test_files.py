"""Files that a release wrote still open, whole."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rrm_env import load_scenario, parallel_env, seeds
from rrm_env.agents import load_agent, load_demonstrations, make_training_env, train
from rrm_env.agents.models.files import load_model
from rrm_env.study import bench, load_results, run_episodes, save_results

STORED = Path(__file__).with_name("format-1")


def test_an_agent_earns_what_its_run_recorded():
    scenario, agent = load_scenario(STORED / "run/scenario.toml"), load_agent(STORED / "run")
    best = max(
        float(row["reward"]) for row in csv.DictReader((STORED / "run/curve.csv").read_text().splitlines())
    )
    earned = run_episodes(scenario, agent.policy(scenario), seeds.for_validation(2)).reward.mean()
    assert earned == pytest.approx(best, rel=1e-5)


def test_a_run_resumes(tmp_path):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    train(run / "scenario.toml", run, resume=True, steps=256)
    curve = (run / "curve.csv").read_text()
    assert curve.startswith((STORED / "run/curve.csv").read_text())
    assert curve.splitlines()[-1].startswith("ppo,256,")


def test_a_result_folder_loads():
    stored, results = (
        json.loads((STORED / "results/results.json").read_text()),
        load_results(STORED / "results"),
    )
    for then, now in zip(stored["results"], json.loads(results.to_json()), strict=True):
        assert {key: now[key] for key in then} == then
        assert results[then["policy"]].episodes.reward.mean() == pytest.approx(then["mean"])


def test_demonstrations_replay():
    data = load_demonstrations(STORED / "demonstrations.npz")
    env = gym.make("rrm_env/TimeSharing-v0", frames=data["scenario"]["frames"])
    env.reset(seed=int(data["seeds"][0]))
    np.testing.assert_allclose(
        [env.step(action)[1] for action in data["actions"][0]], data["rewards"][0], rtol=1e-6
    )


def test_a_run_on_a_built_in_scenario_resumes_with_the_reference_that_it_had(tmp_path):
    run = shutil.copytree(STORED / "deadline-run", tmp_path / "run")
    train("Deadline", run, resume=True, steps=64, imitate="reference", frames=10, users=4)
    assert (run / "curve.csv").read_text().splitlines()[-1].startswith(f"ppo,{80 + 64},")  # cloning, then PPO
    assert load_scenario(run / "scenario.toml").reference == "gradient"


@pytest.mark.parametrize(
    "name", ["Deadline", "StaleCSI", "Churn", "Slicing", "MultiCell", "LTE", "Energy", "Mobility"]
)
def test_the_baselines_keep_their_parameters(name):
    released = tomllib.loads((STORED.with_name("tuned") / f"{name}.toml").read_text())["baselines"]
    assert {key: load_scenario(name).baselines[key] for key in released} == released


@pytest.mark.parametrize(
    ("task", "algo"), [("slicing", "ppo"), ("slicing", "dqn"), ("energy", "ppo"), ("mobility", "ppo")]
)
def test_an_agent_of_a_task_earns_what_its_run_recorded_and_resumes(tmp_path, task, algo):
    run = shutil.copytree(STORED / f"{task}-{algo}", tmp_path / "run")
    scenario, before = load_scenario(run / "scenario.toml"), (run / "curve.csv").read_text()
    best = max(float(row["reward"]) for row in csv.DictReader(before.splitlines()))
    earned = run_episodes(scenario, load_agent(run).policy(scenario), seeds.for_validation(2)).reward.mean()
    assert earned == pytest.approx(best, rel=1e-3)
    train(run / "scenario.toml", run, resume=True, steps=1280)
    assert (run / "curve.csv").read_text().removeprefix(before).splitlines()[-1].startswith(f"{algo},1280,")


@pytest.mark.parametrize(
    ("name", "action"), [("Slicing", "split"), ("Energy", "sleep"), ("Mobility", "offsets")]
)
def test_demonstrations_of_a_task_replay(name, action):
    data = load_demonstrations(STORED / f"{name.lower()}-demonstrations.npz")
    env = gym.make(f"rrm_env/{name}-v0", frames=data["scenario"]["frames"], action=action)
    env.reset(seed=int(data["seeds"][0]))
    steps = [env.step(action) for action in data["actions"][0]]
    np.testing.assert_allclose([step[0] for step in steps], data["observations"][0, 1:], atol=1e-4)
    np.testing.assert_allclose([step[1] for step in steps], data["rewards"][0], atol=1e-4)


def test_an_agent_for_several_sites_earns_what_its_run_recorded_and_resumes(tmp_path):
    run = shutil.copytree(STORED / "sites-run", tmp_path / "run")
    scenario, before = load_scenario(run / "scenario.toml"), (run / "curve.csv").read_text()
    best = max(float(row["reward"]) for row in csv.DictReader(before.splitlines()))
    earned = run_episodes(scenario, load_agent(run).policy(scenario), seeds.for_validation(2)).reward.mean()
    assert earned == pytest.approx(best, rel=1e-4)
    train(run / "scenario.toml", run, resume=True, steps=128)
    assert (run / "curve.csv").read_text().removeprefix(before).splitlines()[-1].startswith("ppo,128,")


def test_demonstrations_of_several_sites_replay_in_the_parallel_environment():
    data = load_demonstrations(STORED / "sites-demonstrations.npz")
    env = parallel_env(data["scenario"])
    env.reset(seed=int(data["seeds"][0]))
    for action, reward, observation in zip(
        data["actions"][0], data["rewards"][0], data["observations"][0, 1:], strict=True
    ):
        rewards = env.step({f"site_{site}": own for site, own in enumerate(action.reshape(7, -1))})[1]
        assert rewards["site_0"] == pytest.approx(reward, rel=1e-4)
        np.testing.assert_allclose(env.state(), observation, atol=1e-4)


def test_results_of_several_sites_keep_their_marks_and_sinrs():
    results = load_results(STORED / "sites-results")
    assert [row.advantage for row in results] == [None, "knew the true gains between all sites"]
    assert results["pf"].episodes.sinr_frames.sum(axis=1).tolist() == [20 * 7 * 3] * 2


@pytest.mark.parametrize("name", ["per-user", "per-subchannel"])
def test_a_model_from_the_training_environment_earns_the_same_and_can_go_on_learning(name):
    path, then = STORED / f"models/{name}.zip", json.loads((STORED / "models/earned.json").read_text())[name]
    (row,) = bench(then["scenario"], path, episodes=2, frames=20, quiet=True)
    assert row.mean == pytest.approx(then["reward"], rel=1e-3)
    assert make_training_env(then["scenario"], 1, like=path).action_space == load_model(path).action_space


@pytest.mark.parametrize("name", ["shared", "split"])
def test_a_model_of_a_whole_cell_earns_the_same_and_is_refused_where_it_does_not_fit(name):
    path, then = STORED / f"models/{name}.zip", json.loads((STORED / "models/whole.json").read_text())[name]
    (row,) = bench(then["scenario"], path, episodes=2, frames=60, quiet=True, **then["overrides"])
    assert row.mean == pytest.approx(then["reward"], rel=1e-3)
    with pytest.raises(ValueError, match=f"trained with {then['refusal']}"):
        bench(then["scenario"], path, episodes=1, quiet=True, **then["overrides"] | then["other"])


@pytest.mark.parametrize("name", ["results", "sites-results"])
def test_stored_results_make_a_report_again(tmp_path, name):
    results = load_results(STORED / name)
    save_results(results, tmp_path)
    lines = list(csv.DictReader((tmp_path / "users.csv").read_text().splitlines()))
    rates = np.concatenate([row.episodes.user_throughput_bps.ravel() for row in results])
    assert [float(line["throughput_bps"]) for line in lines] == rates.tolist()
    assert load_results(tmp_path) == results
