"""The agents and recipes that a release shipped still load and run, although better ones ship now."""

import csv
from pathlib import Path

import pytest

from rrm_env import load_scenario, seeds
from rrm_env.agents import load_agent, train
from rrm_env.study import run_episodes

STORED = Path(__file__).with_name("format-1")
each_agent = pytest.mark.parametrize("name", ["Deadline", "Mixed"])


@each_agent
def test_the_agent_earns_what_its_run_recorded(name):
    folder, scenario = STORED / f"shipped-{name}", load_scenario(name)
    best = max(
        float(row["reward"]) for row in csv.DictReader((folder / "curve.csv").read_text().splitlines())
    )
    earned = run_episodes(
        scenario, load_agent(folder).policy(scenario), seeds.for_validation(32)
    ).reward.mean()
    assert earned == pytest.approx(best, rel=3e-3)  # a near tie can fall otherwise on another processor


@each_agent
def test_the_recipe_trains_as_it_did(tmp_path, name):
    folder, small = (
        STORED / f"shipped-{name}",
        {"cells": 2, "rollout": 4, "batch": 8, "validation_episodes": 1},
    )
    agent = train(name, tmp_path, steps=8, recipe=folder / "built-in-recipe.toml", settings=small, frames=5)
    released = load_agent(folder)
    assert (agent.card.network, agent.card.interface) == (released.card.network, released.card.interface)
    assert agent.weights.keys() == released.weights.keys()
