"""Refuses a recipe that cannot run on a scenario, before anything is written."""

import warnings
from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

from rrm_env.agents.environments.signals import check_row_rewards, why_plain
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.names import unknown
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import action_mode, feature_names, task_of


def is_shared(values: Mapping[str, Any]) -> bool:
    """Whether a recipe's values, not yet checked, ask for the shared network."""
    network = values.get("network")
    return not isinstance(network, Mapping) or network.get("kind", "shared") == "shared"


def is_shared_ppo(values: Mapping[str, Any]) -> bool:
    """The same, with PPO."""
    return is_shared(values) and values.get("algo", "ppo") == "ppo"


def can_admit(scenario: Scenario, values: Mapping[str, Any]) -> bool:
    """Whether the network can have a layer for admission control."""
    return is_shared_ppo(values) and scenario.action == "shares" and "need" in feature_names(scenario)


def check_recipe(recipe: Recipe, scenario: Scenario) -> None:
    """Raise a ValueError that says what to change, or warn of a setting that has no effect."""
    task, mode, mlp = task_of(scenario.action), action_mode(scenario), recipe.network.kind == "mlp"
    known = task.observer.known_features(scenario)
    for change in recipe.features:
        if (name := change.removeprefix("-")) not in known:
            raise ValueError(f"features: {unknown('feature', name, known)}")
    if recipe.algo == "sac" and mode.choices:
        raise ValueError(f"SAC needs a continuous action; train action='{scenario.action}' with PPO")
    if recipe.algo == "dqn" and not isinstance(mode.space, spaces.Discrete):
        raise ValueError(
            f"DQN needs one discrete choice, as in action='split' or 'user', not '{scenario.action}'; "
            "for discrete weights or powers, train it on rrm_env.agents.make_training_env(..., levels=5)"
        )
    if recipe.algo == "dqn" and recipe.imitate is not None:
        raise ValueError("DQN cannot start from a clone; imitate with PPO")
    if not mlp and (recipe.algo == "dqn" or mode.outputs is None):
        cause = "DQN" if recipe.algo == "dqn" else f"action='{scenario.action}'"
        raise ValueError(f"{cause} cannot use the shared network; set network.kind=mlp")
    if recipe.steps == 0 and recipe.imitate is None and not recipe.evolution.generations:
        raise ValueError("with steps = 0 and no baseline to imitate, there is nothing to train")
    if recipe.signal == "priced":
        if recipe.algo != "ppo" or mlp:
            raise ValueError(
                "signal = 'priced' needs PPO and the shared network; for other algorithms and for MlpPolicy, "
                "use rrm_env.agents.make_training_env"
            )
        check_row_rewards(scenario)
    if recipe.network.admission and not can_admit(scenario, recipe.model_dump()):
        raise ValueError(
            "network.admission needs action='shares', the feature need, PPO and the shared network; "
            "set network.admission=false"
        )
    if mlp and recipe.randomize.users[1] > 1 and not task.observer.row_names(scenario):
        raise ValueError("an MLP takes a fixed number of users, so randomize.users must not go above 1")
    if recipe.steps and (need := why_plain(recipe.signal, scenario)):
        warnings.warn(
            f"signal = '{recipe.signal}' needs {need}, so {scenario.name} trains on its plain reward; "
            "set signal=reward to say so",
            stacklevel=2,
        )
