"""How an agent is trained. The built-in recipes are in `configs/recipes/`."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from rrm_env.scenario.overrides import merge
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section, explain
from rrm_env.text import read_text

FORMAT = 1
_LINKS_PER_BATCH = 400_000  # cells x users x subchannels, where a recipe leaves `cells` open

Count = Annotated[int, Field(ge=1, le=10**12)]
Rate = Annotated[float, Field(gt=0, le=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Network(Section):
    kind: Literal["shared", "mlp"] = "shared"
    width: Annotated[int, Field(ge=1, le=1024)] = 32  # the MLP has two layers of twice this
    rounds: Annotated[int, Field(ge=1, le=8)] = 1  # of pooling over the users
    ranked: bool = False  # also give each user the sum of the features of those with a better rate


class Imitation(Section):
    """Round one is behaviour cloning. In the others the learner drives and the expert labels (DAgger)."""

    rounds: Count = 6
    frames: Count = 100_000  # labelled in all
    updates: Count = 4000  # gradient steps in all
    batch: Count = 256
    learning_rate: Rate = 3e-3
    episode_frames: Count | None = None  # cut the episodes short, to see more drops of users


class Evolution(Section):
    """The last stage, off by default. A generation plays two episodes for each pair."""

    generations: Annotated[int, Field(ge=0, le=10**9)] = 0
    pairs: Annotated[int, Field(ge=1, le=4096)] = 32
    noise: Rate = 0.2  # on each layer's weights, as a part of their size
    step: Annotated[float, Field(gt=0, le=10)] = 0.5  # as a part of the noise; falls to 0 in a straight line


class Recipe(Section):
    format: Literal[1] = 1
    algo: Literal["ppo", "sac"] = "ppo"
    steps: Annotated[int, Field(ge=0, le=10**12)] = 1_000_000  # frames of RL, summed over the cells
    imitate: str | None = None  # a baseline to clone first
    network: Network = Field(default_factory=Network)
    imitation: Imitation = Field(default_factory=Imitation)
    evolution: Evolution = Field(default_factory=Evolution)

    cells: Count | None = None  # None: 128 for PPO and 16 for SAC, or fewer in a large scenario
    signal: Literal["reward", "gain", "lasting"] = "reward"  # what RL learns from; see `shaping.py`
    gamma: Fraction = 0.95
    learning_rate: Rate = 1e-3  # falls to 0 in a straight line
    batch: Annotated[int, Field(ge=2, le=10**7)] = 512
    log_std: Annotated[float, Field(ge=-10, le=2)] = -1.0  # of the action noise, at the start
    warm_up: Fraction = 0.0  # the part of the steps in which only the critic learns

    # PPO
    rollout: Annotated[int, Field(ge=2, le=10**6)] = 32  # frames of each cell between updates
    epochs: Count = 4
    gae_lambda: Fraction = 0.9
    clip_range: Rate = 0.2
    target_kl: Rate | None = None

    # SAC
    replay: Count = 100_000
    entropy: Annotated[float, Field(ge=0, le=10)] = 0.002  # its weight

    validations: Count = 20  # and as many checkpoints, during RL and again during evolution
    validation_episodes: Annotated[int, Field(ge=1, le=4096)] = 32


def load_recipe(
    scenario: Scenario, path: str | os.PathLike[str] | None, changes: Mapping[str, Any]
) -> Recipe:
    """A recipe file, or else the scenario's built-in recipe, with changes.

    The tables `after_imitation` and `sac` hold what differs in those cases.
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
    after, sac, asked = data.pop("after_imitation", {}), data.pop("sac", {}), merge(data, changes)
    if not isinstance(after, dict) or not isinstance(sac, dict):
        raise ValueError(f"{label}: after_imitation and sac must be tables")
    if path is None and "steps" in changes:  # whoever asks for so many steps expects no more training
        after = merge(after, {"evolution": {"generations": 0}})
    if asked.get("imitate") is not None:
        data = merge(data, {"warm_up": 0.05, "log_std": -2.0, **after} if path is None else after)
    if asked.get("algo") == "sac":
        data = merge(data, {"batch": 128, "steps": 100_000, **sac} if path is None else sac)
    try:
        recipe = Recipe.model_validate(merge(data, changes))
    except ValidationError as error:
        raise ValueError(f"{label}: {explain(error)}") from None
    if recipe.algo == "sac" and scenario.action == "assignment":
        raise ValueError("SAC needs a continuous action; train action='assignment' with PPO")
    if recipe.steps == 0 and recipe.imitate is None and not recipe.evolution.generations:
        raise ValueError("with steps = 0 and no baseline to imitate, there is nothing to train")
    fitting = max(_LINKS_PER_BATCH // (scenario.users * scenario.cell.subchannels), 1)
    return recipe.model_copy(
        update={
            "cells": recipe.cells or min(16 if recipe.algo == "sac" else 128, fitting),
            "imitate": scenario.reference if recipe.imitate == "reference" else recipe.imitate,
        }
    )
