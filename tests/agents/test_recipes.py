"""A recipe is made of layers, of which the later always wins."""

import json
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from rrm_env import SCENARIOS, Scenario, baselines, load_scenario
from rrm_env.agents import train
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.cli import app

# The recipes of version 0.1.0 for some kinds of run. Change an entry only with the recipe, and on purpose.
SNAPSHOTS = json.loads(Path(__file__).with_name("recipes.json").read_text())


def recipe_of(tmp_path, name, text, **changes):
    (tmp_path / "recipe.toml").write_text(text)
    return load_recipe(load_scenario(name), tmp_path / "recipe.toml", changes)


@pytest.mark.parametrize("version", ["", "format = 1", "format = 2"])
def test_a_users_values_win_over_the_defaults_of_per_user_rewards(tmp_path, version):
    text = f"{version}\nsteps = 1000\ngamma = 0.5\n[priced]"
    recipe = recipe_of(tmp_path, "Deadline", text)
    assert (recipe.steps, recipe.gamma, recipe.signal, recipe.epochs) == (1000, 0.5, "priced", 1)
    assert recipe_of(tmp_path, "Deadline", text + "\ngamma = 0.6").gamma == 0.6
    assert recipe_of(tmp_path, "Deadline", text + "\ngamma = 0.6", gamma=0.7).gamma == 0.7


@pytest.mark.parametrize("name", ["Deadline", "Mixed", "Slicing", "MultiCell"])
@pytest.mark.parametrize("run", [{}, {"imitate": "reference"}, {"algo": "sac"}])
def test_a_file_of_format_2_changes_its_own_keys_and_no_others(tmp_path, name, run):
    own = {"batch": 7, "gamma": 0.123, "log_std": -0.5, "warm_up": 0.25}
    text = "format = 2\n" + "".join(f"{key} = {value}\n" for key, value in own.items())
    expected = load_recipe(load_scenario(name), None, run).model_copy(update=own)
    assert recipe_of(tmp_path, name, text, **run) == expected


def test_a_file_of_format_1_takes_the_place_of_the_scenarios_recipe(tmp_path):
    assert recipe_of(tmp_path, "TimeSharing", "steps = 5").gamma == 0.95
    assert recipe_of(tmp_path, "Deadline", 'signal = "priced"', signal="priced").steps == 1_000_000
    assert recipe_of(tmp_path, "Deadline", "steps = 5").signal == "reward"
    assert recipe_of(tmp_path, "Slicing", "steps = 5\n[slices]\ngamma = 0.1").model_dump(
        include={"steps", "gamma", "epochs"}
    ) == {"steps": 5, "gamma": 0.1, "epochs": 10}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_label_changes_nothing(tmp_path, name):
    (tmp_path / "mine.toml").write_text(f'base = "{name}"')
    scenario = load_scenario(name)
    for mine in (load_scenario(name, name="Mine"), load_scenario(tmp_path / "mine.toml")):
        assert load_recipe(mine, None, {}) == load_recipe(scenario, None, {})
        assert baselines.names(mine) == baselines.names(scenario)
    assert load_recipe(load_scenario(name, name="MaxMin"), None, {}) == load_recipe(scenario, None, {})


def test_a_scenario_that_was_stored_without_an_origin_keeps_its_recipe():
    stored = Path(__file__).parents[1] / "released/format-1/run/scenario.toml"
    assert load_recipe(load_scenario(stored, name="Mine"), None, {}).gamma == 0
    dumped = load_scenario("TimeSharing").model_dump(exclude={"origin"})
    assert load_recipe(Scenario(**dumped), None, {}).gamma == 0
    assert load_recipe(load_scenario(Scenario(groups=[{}]), name="TimeSharing"), None, {}).gamma == 0.95


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_each_scenario_resolves_to_its_known_recipes(name):
    for changes, known in SNAPSHOTS[name]:
        recipe = load_recipe(load_scenario(name), None, changes).model_dump(mode="json")
        assert {key: recipe[key] for key in known} == known, changes


@pytest.mark.parametrize("name", ["Deadline", "Slicing"])
def test_show_recipe_prints_the_file_that_the_run_then_stores(tmp_path, tiny, name):
    settings = {"cells": 2, "rollout": 4, "validation_episodes": 1}
    options = ["--steps", "8", "--set", "frames=4", *(f"--with={key}={one}" for key, one in settings.items())]
    shown = CliRunner().invoke(app, ["train", name, *options, "--show-recipe"]).stdout
    train(name, tmp_path / "run", steps=8, settings=settings, frames=4)
    assert tomllib.loads(shown) == tomllib.loads((tmp_path / "run/recipe.toml").read_text())
    assert shown.index("the defaults") < shown.index("the task") < shown.index("--with")
    assert recipe_of(tmp_path, name, shown) == load_recipe(load_scenario(name), None, settings | {"steps": 8})
