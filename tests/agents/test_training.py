import csv
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from rrm_env import SCENARIOS, baselines, load_scenario, seeds
from rrm_env.agents import load_agent, train
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.study.episodes import run_episodes


def curve(folder):
    return list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))


def reward(scenario, policy, episodes=range(16)):
    made = baselines.make(policy, scenario) if isinstance(policy, str) else policy.policy(scenario)
    return run_episodes(scenario, made, episodes).reward.mean()


def test_ppo_really_learns(tmp_path):
    """An untrained network shares equally. Most of the way from there to the optimum must be learned."""
    scenario = load_scenario("TimeSharing", users=6, frames=50, channel={"snr_db": 5}, utility={"scale": 1.0})
    settings = {"gamma": 0, "cells": 128, "rollout": 8, "learning_rate": 3e-3, "validations": 3}
    agent = train(scenario, tmp_path, steps=30_000, seed=1, settings=settings)
    equal, best = reward(scenario, "round-robin"), reward(scenario, "ts")
    assert (reward(scenario, agent) - equal) / (best - equal) > 0.7


def test_cloning_really_clones(tmp_path):
    scenario = load_scenario("Deadline", frames=150)
    settings = {"imitation": {"rounds": 2, "frames": 4800, "updates": 500}, "validation_episodes": 8}
    agent = train(scenario, tmp_path, steps=0, imitate="pf", settings=settings)
    chance, expert = reward(scenario, "random"), reward(scenario, "pf")
    assert (reward(scenario, agent) - chance) / (expert - chance) == pytest.approx(1, abs=0.1)


def test_the_warm_up_leaves_a_clone_untouched(tmp_path, tiny):
    train("Deadline", tmp_path, steps=128, imitate="pf", settings=tiny | {"warm_up": 0.5}, frames=20)
    cloned, warmed, trained = (row["reward"] for row in curve(tmp_path)[-3:])
    assert cloned == warmed != trained


@pytest.mark.parametrize(
    ("algo", "kind", "overrides"),
    [
        ("sac", "shared", {}),
        ("sac", "mlp", {}),
        ("ppo", "mlp", {"action": "shares"}),
        ("ppo", "shared", {"action": "assignment", "observation": "full"}),
        ("ppo", "mlp", {"action": "assignment"}),
        ("sac", "shared", {"action": "allocation"}),
    ],
)
def test_the_saved_agent_is_the_best_checkpoint(tmp_path, tiny, algo, kind, overrides):
    scenario = load_scenario("Deadline", users=4, frames=12, cell={"subchannels": 3}, **overrides)
    train(scenario, tmp_path, steps=64, algo=algo, imitate="pf", settings=tiny | {"network": {"kind": kind}})
    rows = curve(tmp_path)
    assert {row["stage"] for row in rows} == {"start", "imitation", algo}
    best = max(float(row["reward"]) for row in rows)
    assert reward(scenario, load_agent(tmp_path), seeds.for_validation(2)) == pytest.approx(best)


def test_a_seed_repeats_and_seeds_form_a_family(tmp_path, tiny):
    one, again, other = (
        train("TimeSharing", tmp_path / str(index), steps=64, seed=seed, settings=tiny, frames=10)
        for index, seed in enumerate((1, 1, 2))
    )
    assert one.digest == again.digest != other.digest
    assert one.family == other.family


def test_a_run_folder_says_how_it_was_made(run):
    assert load_scenario(run / "scenario.toml") == load_scenario("TimeSharing", frames=10)
    assert load_recipe(load_scenario("TimeSharing"), run / "recipe.toml", {}).steps == 64
    assert (run / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert float(curve(run)[0]["expert_reward"]) > float(curve(run)[0]["reward"])
    assert load_agent(run).card.versions["numpy"] == np.__version__


def test_a_run_is_never_overwritten(run, tiny):
    before = {path.name: path.read_bytes() for path in run.iterdir()}
    with pytest.raises(ValueError, match=r"already holds a run.*--resume"):
        train("TimeSharing", run, steps=64, settings=tiny, frames=10)
    with pytest.raises(ValueError, match="frames was 10, and is now 11"):
        train("TimeSharing", run, resume=True, frames=11)
    with pytest.raises(ValueError, match=r"recipe\.gamma was"):
        train("TimeSharing", run, resume=True, frames=10, settings={"gamma": 0.123})
    with pytest.raises(ValueError, match="not an empty folder"):
        train("TimeSharing", run.parent, steps=64)
    assert before == {path.name: path.read_bytes() for path in run.iterdir()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "a2c"}, "algo"),
        ({"algo": "dqn"}, "DQN needs one discrete choice"),
        ({"algo": "sac", "action": "assignment"}, "continuous"),
        ({"imitate": "mlwdf"}, "does not fit"),
        ({"steps": 0}, "nothing to train"),
        ({"seed": -1}, "seed"),
        ({"device": "gpu"}, "unknown device 'gpu'; give cpu, cuda"),
        ({"device": "cuda:99"}, "the device 'cuda:99' is not available"),
        ({"device": "meta"}, "the device 'meta' is not available"),
        ({"settings": {"gama": 1}}, "did you mean 'gamma'"),
    ],
)
def test_a_refused_run_leaves_nothing_behind(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        train("TimeSharing", tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_a_log_file_gets_each_checkpoint_at_once_and_ctrl_c_says_how_to_go_on(tmp_path):
    words = ["train", "TimeSharing", "--set=frames=5", "--out=run", "--steps=100000000", "--device=cpu"]
    words += ["--with=validation_episodes=1"]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    # A test runner in the background ignores SIGINT, and a child would inherit that.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    start += "; import rrm_env.cli; rrm_env.cli.main()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", start, *words], cwd=tmp_path, env=buffered, **pipes
    ) as process:
        try:
            line = process.stdout.readline()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert line.split()[:3] == ["start", "0", "frames"]
    assert float(line.split()[-1]) == pytest.approx(float(curve(tmp_path / "run")[0]["reward"]), rel=1e-3)
    assert process.returncode == 130
    assert errors.endswith(f"To go on, run: rrm {' '.join(words)} --resume\n")


def test_a_killed_run_resumes_from_its_checkpoint(tmp_path):
    settings = ["cells=4", "rollout=8", "validations=1000000", "validation_episodes=1"]
    command = [
        sys.executable,
        "-m",
        "rrm_env",
        "train",
        "TimeSharing",
        "--set",
        "frames=5",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen([*command, "--steps", "1000000", *(f"--with={one}" for one in settings)])
    try:
        while not (tmp_path / "curve.csv").exists() or len(curve(tmp_path)) < 4:
            assert process.poll() is None
            time.sleep(0.05)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    before = curve(tmp_path)
    steps = int(before[-1]["frames"]) + 128
    load_agent(tmp_path)
    train("TimeSharing", tmp_path, resume=True, steps=steps, frames=5)
    after = curve(tmp_path)
    assert after[: len(before)] == before
    assert [int(row["frames"]) for row in after] == list(range(0, steps + 1, 32))


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_recipe_loads(name):
    scenario = load_scenario(name)
    assert load_recipe(scenario, None, {"imitate": "reference"}).imitate == scenario.reference
    assert (
        load_recipe(scenario, None, {"algo": {"Energy": "dqn", "Mobility": "ppo"}.get(name, "sac")}).steps > 0
    )
