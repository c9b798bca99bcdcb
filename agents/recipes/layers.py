"""Puts a run's recipe together from layers, of which the later always wins.

1. The defaults of the recipe's keys, the task's `recipe.toml`, and the recipe of the scenario's origin.
2. The tables that apply to this run, such as [sac], from `algorithms.toml`, the task and the scenario.
3. The user's file, and then its own tables that apply.
4. The changes of `--with`.
"""

import functools
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from pydantic import ValidationError

from rrm_env.agents.environments.signals import need_of_row_rewards
from rrm_env.agents.recipes.checks import can_admit, check_recipe, is_shared, is_shared_ppo
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.scenario.overrides import Data, merge
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import explain
from rrm_env.tasks.base.observer import own_features
from rrm_env.tasks.base.task import action_mode, action_modes, task_of, tasks
from rrm_env.text import read_text

_LINKS_PER_BATCH = 400_000  # environments x links, where a recipe leaves `cells` open
_ALGORITHMS = Path(__file__).with_name("algorithms.toml")
_TABLES = (
    "priced", "priced_fixed_users", "after_imitation", "after_imitation_with_steps", "without_admission",
    "without_shared_network", "sac", "dqn",
)  # fmt: skip

RecipePath = str | os.PathLike[str] | None


class Layer(NamedTuple):
    """Some values of a recipe, and where they come from."""

    source: str
    values: Data


class _File(NamedTuple):
    source: str
    values: Data  # for every run
    tables: dict[str, Data]  # for some runs

    def layers(self, tables: Iterable[str | None]) -> list[Layer]:
        """The named tables that the file has. None names its values for every run."""
        named: dict[str | None, Layer] = {None: Layer(self.source, self.values)}
        named |= {name: Layer(f"[{name}] of {self.source}", values) for name, values in self.tables.items()}
        return [named[name] for name in tables if name in named and named[name].values]


def load_recipe(scenario: Scenario, path: RecipePath, changes: Mapping[str, Any]) -> Recipe:
    """The checked and complete recipe of a run, with a user's file and changes."""
    try:
        recipe = Recipe.model_validate(_merged(recipe_layers(scenario, path, changes)))
    except ValidationError as error:
        raise ValueError(f"{'recipe' if path is None else os.fspath(path)}: {explain(error)}") from None
    check_recipe(recipe, scenario)
    all_users = scenario.users if scenario.sectorised else scenario.sites * scenario.users
    fitting = max(_LINKS_PER_BATCH // (scenario.cells * all_users * scenario.cell.subchannels), 1)
    return recipe.model_copy(
        update={
            "format": 1,  # which replaces all other layers, as a complete recipe should
            "cells": recipe.cells or min(16 if recipe.algo == "sac" else 128, fitting),
            "imitate": scenario.reference if recipe.imitate == "reference" else recipe.imitate,
        }
    )


def recipe_changes(
    settings: Mapping[str, Any] | None, steps: int | None, algo: str | None, imitate: str | None
) -> Data:
    """The top layer: the settings, and over them those of the three named keys that were given."""
    named = {"steps": steps, "algo": algo, "imitate": imitate}
    return {**(settings or {}), **{key: value for key, value in named.items() if value is not None}}


def task_recipe(scenario: Scenario) -> Recipe:
    """The defaults of the scenario's task alone."""
    return Recipe.model_validate(_read(task_of(scenario.action).recipe, "the task").values)


def as_toml(recipe: Recipe) -> str:
    """A complete recipe as a file."""
    return tomli_w.dumps(recipe.model_dump(exclude_none=True))


def recipe_layers(scenario: Scenario, path: RecipePath, changes: Mapping[str, Any]) -> list[Layer]:
    """The layers above the defaults of the keys, from the lowest up."""
    task, user = task_of(scenario.action), _read(path, os.fspath(path or ""))
    of_task = _read(task.recipe, f"the task {task.name}")
    user_values = user.layers([None, task.recipe_table] if task.recipe_table else [None])
    given = Layer("--with and the options", dict(changes))
    if path is None or user.values.get("format") == 2:
        files = [_read(_ALGORITHMS, "the algorithms' defaults"), of_task]
        for one in task.scenarios:
            if one.stem == scenario.origin and (file := one.parent / "recipes" / one.name).is_file():
                files.append(_read(file, f"the scenario {one.stem}"))
        chosen, offers_priced = _merged([*user_values, given]), True
    else:  # format 1 takes the place of the scenario's recipe and of the algorithms' defaults
        priced = {name: table for name, table in of_task.tables.items() if name.startswith("priced")}
        files = [] if _is_complete(user.values) else [of_task._replace(tables=priced)]
        chosen, offers_priced = dict(changes), "priced" in user.tables
        if chosen.get("signal") == user.values.get("signal") == "priced":
            del chosen["signal"]  # it changes nothing, so it brings no defaults
    if "priced" in user.tables:
        user.tables["priced"].setdefault("signal", "priced")
    values = [layer for file in files for layer in file.layers([None])]
    tables = _tables_for(scenario, _merged([*values, *user_values, given]), chosen, offers_priced)
    for_this_run = [layer for name in tables for file in files for layer in file.layers([name])]
    return [*values, *for_this_run, *user_values, *user.layers(tables), *([given] if changes else [])]


def _tables_for(scenario: Scenario, asked: Data, chosen: Data, offers_priced: bool) -> list[str]:
    """The tables that apply, in order. `asked` holds all values so far, and `chosen` those of the user."""
    credit, imitates = task_of(scenario.action).credit, asked.get("imitate") is not None
    needs_mlp = action_mode(scenario).outputs is None and is_shared(asked)
    if "signal" in chosen:
        priced = chosen["signal"] == "priced"
    else:  # a clone's weights lack the absolute scale that bids need
        can = (
            offers_priced and not imitates and is_shared_ppo(asked) and need_of_row_rewards(scenario) is None
        )
        priced = can and not needs_mlp and credit.helps(scenario)
    logged = scenario.trace.files or any(group.traffic.kind == "trace" for group in scenario.groups)
    applies = {
        f"priced_{scenario.action}": priced,
        "priced": priced,
        "priced_fixed_users": priced and (logged or scenario.channel.model or own_features(scenario)),
        "after_imitation": imitates,
        "after_imitation_with_steps": imitates and "steps" in chosen,
        "without_admission": imitates and not can_admit(scenario, asked),
        "without_shared_network": needs_mlp,
        "sac": asked.get("algo") == "sac",
        "dqn": asked.get("algo") == "dqn",
    }
    return [name for name, holds in applies.items() if holds]


def _read(path: RecipePath, source: str) -> _File:
    try:
        values = {} if path is None else tomllib.loads(read_text(path, max_bytes=1_000_000))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    names = [
        *_TABLES,
        *(f"priced_{mode}" for mode in action_modes()),
        *(task.recipe_table for task in tasks()),
    ]
    tables = {name: values.pop(name) for name in names if name in values}
    if wrong := [name for name, table in tables.items() if not isinstance(table, dict)]:
        raise ValueError(f"{path}: {wrong[0]} must be a table")
    return _File(source, values, tables)


def _merged(layers: Iterable[Layer]) -> Data:
    return functools.reduce(merge, (layer.values for layer in layers), {})


def _is_complete(values: Data) -> bool:
    """Whether a file has every key, as one that a run stored. A key that it lacks is then None."""
    return all(name in values for name, field in Recipe.model_fields.items() if field.default is not None)
