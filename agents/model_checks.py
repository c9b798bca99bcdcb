"""Refuses a user's model where it would see or act otherwise than it did in training."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from rrm_env.agents.per_user.view import UserView
from rrm_env.baselines.access import scenario_of
from rrm_env.envs.observations import meaning_of_spaces
from rrm_env.scenario.scenario import Scenario

_WRAP = (
    "pass rrm_env.study.Agent(model, wrap=...), with a function that returns an environment in its wrappers"
)
_FEW_VALUES = 32  # so few normalised values could all lie within [-1, 1] by chance
_HARMLESS = ("ClipAction", "FlattenObservation")  # they change nothing on these environments
_OTHER_TRANSFORMS = ("ActionMasker", "StickyAction", "StickyActionEnv", "MaxAndSkipEnv")
_TRANSFORMS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.FrameStackObservation,
    gym.wrappers.MaxAndSkipObservation,
)


def trained_meaning(model: Any) -> dict[str, Any]:
    """The `meaning_of_spaces` of a model's training, from its environment, action space or shared network."""
    try:
        return meaning_of_spaces(scenario_of(model.get_env()))
    except (AttributeError, ValueError):
        network = (getattr(model, "policy_kwargs", None) or {}).get("interface")
        return dict(getattr(getattr(model, "action_space", None), "rrm_env_meaning", None) or network or {})


def seeds_of_training(model: Any) -> range:
    """Stable-Baselines3 resets environment i with the model's seed + i. `CellVecEnv` moves those seeds."""
    seed, cells = getattr(model, "seed", None), getattr(model, "n_envs", None)
    layers = layers_of(getattr(model, "get_env", lambda: None)())
    moved = any(hasattr(type(one), "trains_on_training_seeds") for one in layers)
    if moved or UserView.of_model(model) or not (isinstance(seed, int) and isinstance(cells, int)):
        return range(0)
    return range(seed, seed + cells)


def check_meaning(trained: dict[str, Any], scenario: Scenario) -> None:
    """Equal spaces can hide another action mode or other features."""
    for name, now in meaning_of_spaces(scenario).items():
        if (then := trained.get(name, now)) != now and not (name == "features" and tuple(then) == now):
            raise ValueError(
                f"the model was trained with {name}={then!r:.400}, but {scenario.name} has "
                f"{name}={now!r:.400}; give the overrides that it was trained with"
            )


def check_spaces(model: Any, scenario: Scenario, observation: Any, action: Any) -> None:
    """The model's spaces must be the given ones, with or without `ClipAction`, as the cell clips too."""
    for kind, space in (("observation", observation), ("action", action)):
        own = getattr(model, f"{kind}_space", space)
        boxes = kind == "action" and isinstance(own, spaces.Box) and isinstance(space, spaces.Box)
        clipped = boxes and own.shape == space.shape and not (own.is_bounded() and space.is_bounded())
        if own != space and not clipped:
            raise ValueError(
                f"the model's {kind} space is {own}, but {scenario.name} with {kind}="
                f"'{getattr(scenario, kind)}' and {scenario.users} users has {space}; give the overrides "
                f"that it was trained with, or, if it was trained under wrappers, {_WRAP}"
            )


def check_unwrapped(model: Any) -> None:
    """A model that still has its environment shows the wrappers that it needs."""
    layers = layers_of(getattr(model, "get_env", lambda: None)())
    if (
        layers and vars(layers[-1]).get("closed") is False
    ):  # a SubprocVecEnv, whose wrappers are in its workers
        for kind in _TRANSFORMS:
            if any(layers[-1].env_is_wrapped(kind)):
                raise ValueError(f"the model was trained under a {kind.__name__}; {_WRAP}")
    for wrapper in layers[:-1]:
        name, package = type(wrapper).__name__, type(wrapper).__module__.partition(".")[0]
        if (isinstance(wrapper, _TRANSFORMS) and name not in _HARMLESS) or name in _OTHER_TRANSFORMS:
            raise ValueError(f"the model was trained under {name}; {_WRAP}")
        if package not in ("gymnasium", "stable_baselines3", "rrm_env") and not isinstance(
            wrapper, gym.RewardWrapper
        ):
            warnings.warn(
                f"the model was trained under {name}, and now runs without it; if that changes "
                f"observations or actions, {_WRAP}",
                stacklevel=2,
            )


def lost_its_normalizer(model: Any) -> bool:
    """Whether a model was trained on normalised observations, and was saved without their statistics.

    Stable-Baselines3 keeps the last observation before `VecNormalize`, and the one that the model saw.
    Off-policy algorithms keep the first even without it.
    """
    if getattr(model, "_last_original_obs", None) is None or model.get_vec_normalize_env() is not None:
        return False
    seen, space = model._last_obs, model.observation_space
    if seen is not None and (view := UserView.of_model(model)):  # whose space holds normalised values too
        return not hasattr(model, "replay_buffer") or view.was_normalized(seen, model._last_original_obs)
    if seen is None and hasattr(model, "replay_buffer"):
        warnings.warn(
            "a model loaded with env= no longer shows whether it was trained under VecNormalize; if it was, "
            "pass rrm_env.study.Agent(model, normalizer=...), and otherwise normalizer=False",
            stacklevel=2,
        )
    known = isinstance(seen, np.ndarray) and isinstance(space, spaces.Box)
    if known and ((seen < space.low) | (seen > space.high)).any():
        return True
    # Only the rewards were normalised, unless there is too little to go by.
    conclusive = known and seen.size >= _FEW_VALUES and space.is_bounded()
    return not (conclusive or hasattr(model, "replay_buffer"))


def check_normalizer(needed: bool) -> None:
    """Say how to give the statistics, if they are needed."""
    if needed:
        raise ValueError(
            "the model was trained under VecNormalize, whose statistics it does not hold; pass "
            "rrm_env.study.Agent(model, normalizer='vec_normalize.pkl'), or on the command line "
            "-p model.zip:normalizer=vec_normalize.pkl. If only rewards were normalised, pass "
            "normalizer=False"
        )


def layers_of(env: Any) -> list[Any]:
    """An environment's wrappers from the outside in, and then itself. A vector leads to its first member."""
    layers = []
    while hasattr(env, "__dict__"):
        layers.append(env)
        env = vars(env).get("venv") or vars(env).get("env") or vars(env).get("envs", [None])[0]
    return layers
