"""Finds a run's recipe: a file or the scenario's own, with what differs for the kind of run."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any

from gymnasium import spaces
from pydantic import ValidationError

from rrm_env.agents.recipe import Recipe
from rrm_env.envs.actions import action_mode
from rrm_env.envs.observations import feature_names, observer_of, own_features
from rrm_env.envs.reward_units import check_priced, why_not_priced
from rrm_env.names import unknown
from rrm_env.scenario.overrides import merge
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import explain
from rrm_env.text import read_text

_LINKS_PER_BATCH = 400_000  # cells x users x subchannels, where a recipe leaves `cells` open

# What differs by default where PPO learns from per-user rewards
_PRICED = {
    "signal": "priced",
    "steps": 2_000_000,
    "network": {"pooling": False, "output_scale": 0.3},
    "randomize": {"users": [0.75, 1.25], "load": [0.8, 1.2]},
    "gamma": 0.99,
    "learning_rate": 5e-3,
    "batch": 256,
    "epochs": 1,
    "log_std": -2.3,
    "final_log_std": -3.4,
    "warm_up": 0.01,
    "validations": 5,
    "validation_episodes": 64,
    "evolution": {"pairs": 48, "noise": 0.15},
}

# What differs by default where the agent divides the band between slices
_SLICES = {
    "signal": "lasting",
    "steps": 8_000_000,
    "cells": 64,
    "network": {"kind": "mlp"},
    "gamma": 0.8,
    "learning_rate": 2e-3,
    "batch": 256,
    "epochs": 10,
    "log_std": -1.7,
    "final_log_std": -3.0,
    "validations": 5,
    "validation_episodes": 64,
    "imitation": {"frames": 1_000_000},
}

# What differs by default where the sites of a network share a policy that sets their powers
_POWER = {
    "signal": "lasting",
    "steps": 400_000,
    "cells": 32,
    "network": {"pooling": False},
    "gamma": 0.0,  # the marginal utilities in the rewards already stand for the future
    "learning_rate": 3e-3,
    "batch": 256,
    "epochs": 1,
    "rollout": 16,
    "log_std": -1.5,
    "final_log_std": -2.8,
    "validations": 5,
    "validation_episodes": 16,
}
_DQN = {"network": {"kind": "mlp"}, "cells": 32, "batch": 256, "learning_rate": 1e-3}


def load_recipe(
    scenario: Scenario, path: str | os.PathLike[str] | None, changes: Mapping[str, Any]
) -> Recipe:
    """A recipe file, or else the scenario's built-in recipe, with changes.

    The tables `after_imitation`, `sac`, `dqn`, `slices` and `priced` hold what differs in those cases. A file
    with the table `priced` turns to per-user rewards wherever a built-in recipe would.
    """
    if path is None:
        files = resources.files("rrm_env.configs").joinpath("recipes").iterdir()
        found = [file for file in files if file.name == f"{scenario.name}.toml"]
        text, label = found[0].read_text(encoding="utf-8") if found else "", "recipe"
    else:
        text, label = read_text(path, max_bytes=1_000_000), os.fspath(path)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{label} is not valid TOML: {error}") from None
    offers_prices = path is None or "priced" in data
    tables = {name: data.pop(name, {}) for name in ("after_imitation", "sac", "dqn", "priced", "slices")}
    if not all(isinstance(table, dict) for table in tables.values()):
        raise ValueError(f"{label}: {', '.join(tables)} must be tables")
    after, sac, dqn, priced, for_slices = tables.values()
    if scenario.sliced or scenario.action == "power":  # a built-in recipe's other values are for its users
        defaults = {} if _is_complete(data) else _SLICES if scenario.sliced else _POWER
        data = merge(merge(defaults, {} if path is None else data), for_slices if scenario.sliced else {})
    asked = merge(data, changes)
    asks_prices = changes.get("signal") == "priced" and data.get("signal") != "priced"
    if asks_prices or (offers_prices and _prices_help(scenario, asked, changes)):
        data = merge(data, _with_prices(scenario, priced))
    if path is None and "steps" in changes:  # whoever asks for so many steps expects no more training
        after = merge(after, {"evolution": {"generations": 0}})
    if asked.get("imitate") is not None:
        data = merge(data, {"warm_up": 0.05, "log_std": -2.0, **after} if path is None else after)
    if path is None and not _can_admit(scenario, asked):
        data = merge(data, {"network": {"admission": False}})
    if asked.get("algo") == "sac":
        data = merge(
            data, {"batch": 128, "steps": 100_000 * scenario.step_frames, **sac} if path is None else sac
        )
    if asked.get("algo") == "dqn":
        data = merge(data, merge(_DQN, dqn) if path is None else dqn)
    try:
        recipe = Recipe.model_validate(merge(data, changes))
    except ValidationError as error:
        raise ValueError(f"{label}: {explain(error)}") from None
    _check(recipe, scenario)
    fitting = max(_LINKS_PER_BATCH // (scenario.sites**2 * scenario.users * scenario.cell.subchannels), 1)
    return recipe.model_copy(
        update={
            "cells": recipe.cells or min(16 if recipe.algo == "sac" else 128, fitting),
            "imitate": scenario.reference if recipe.imitate == "reference" else recipe.imitate,
        }
    )


def _is_complete(data: Mapping[str, Any]) -> bool:
    """A run's stored recipe is. A key that it leaves out is None, and takes no default."""
    return all(name in data for name, field in Recipe.model_fields.items() if field.default is not None)


def _prices_help(scenario: Scenario, asked: Mapping[str, Any], changes: Mapping[str, Any]) -> bool:
    """They do where PPO starts afresh on queues or powers. A clone's weights lack the scale of bids."""
    afresh = asked.get("imitate") is None and "signal" not in changes
    queued = scenario.action == "weights" and not scenario.full_buffer
    return (
        _is_shared_ppo(asked)
        and afresh
        and (queued or scenario.action == "power")
        and why_not_priced(scenario) is None
    )


def _with_prices(scenario: Scenario, table: dict[str, Any]) -> dict[str, Any]:
    """The defaults of per-user rewards, with a recipe's table `priced`."""
    if scenario.action == "power":
        return {"signal": "priced", **table}
    values = merge(_PRICED if scenario.action == "weights" else {}, table)
    logged = scenario.trace.files or any(group.traffic.kind == "trace" for group in scenario.groups)
    if logged or scenario.channel.model is not None or own_features(scenario):  # made for these very users
        values = merge(values, {"randomize": {"users": [0.75, 1]}})
    return values


def _can_admit(scenario: Scenario, asked: Mapping[str, Any]) -> bool:
    return _is_shared_ppo(asked) and scenario.action == "shares" and "need" in feature_names(scenario)


def _is_shared_ppo(asked: Mapping[str, Any]) -> bool:
    network = asked.get("network")
    shared = not isinstance(network, Mapping) or network.get("kind", "shared") == "shared"
    return bool(shared and asked.get("algo", "ppo") == "ppo")


def _check(recipe: Recipe, scenario: Scenario) -> None:
    known = observer_of(scenario).known_features(scenario) if recipe.features else ()
    for name in {one.removeprefix("-") for one in recipe.features} - set(known):
        raise ValueError(f"features: {unknown('feature', name, known)}")
    if recipe.algo == "sac" and action_mode(scenario).choices:
        raise ValueError(f"SAC needs a continuous action; train action='{scenario.action}' with PPO")
    if recipe.algo == "dqn" and not isinstance(action_mode(scenario).space, spaces.Discrete):
        raise ValueError(
            f"DQN needs one discrete choice, as in action='split' or 'user', not '{scenario.action}'; "
            "for discrete weights or powers, train it on rrm_env.agents.make_training_env(..., levels=5)"
        )
    if recipe.algo == "dqn" and recipe.imitate is not None:
        raise ValueError("DQN cannot start from a clone; imitate with PPO")
    if recipe.network.kind != "mlp" and (recipe.algo == "dqn" or scenario.sliced):
        raise ValueError("the shared network is for PPO and SAC on users; set network.kind=mlp")
    if recipe.steps == 0 and recipe.imitate is None and not recipe.evolution.generations:
        raise ValueError("with steps = 0 and no baseline to imitate, there is nothing to train")
    if recipe.signal == "priced" and (recipe.algo, recipe.network.kind) != ("ppo", "shared"):
        raise ValueError(
            "signal = 'priced' needs PPO and the shared network; for other algorithms and for MlpPolicy, "
            "use rrm_env.agents.make_training_env"
        )
    if recipe.network.admission and not _can_admit(scenario, recipe.model_dump()):
        raise ValueError(
            "network.admission needs action='shares', the feature need, PPO and the shared network; "
            "set network.admission=false"
        )
    if recipe.signal == "priced":
        check_priced(scenario)
    if recipe.network.kind == "mlp" and recipe.randomize.users[1] > 1 and not scenario.sliced:
        raise ValueError("an MLP takes a fixed number of users, so randomize.users must not go above 1")
