"""Refuses a user's model where it would see or act otherwise than it did in training."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from rrm_env.envs.interface import Interface
from rrm_env.envs.record import TrainingRecord
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import GROUP

_WRAP = (
    "pass rrm_env.study.Agent(model, wrap=...), with a function that returns an environment in its wrappers"
)
_FEW_VALUES = 32  # so few normalised values could all lie within [-1, 1] by chance
_HARMLESS = ("ClipAction", "FlattenObservation")  # they change nothing on these environments
_KNOWN_PACKAGES = ("gymnasium", "stable_baselines3", "pettingzoo", "rrm_env")
# Those of SuperSuit's wrappers that leave observations and actions as they are
_ADAPTERS = ("SB3VecEnvWrapper", "ConcatVecEnv", "MarkovVectorEnv", "black_death_par", "aec_reward_lambda")
_INNER = ("venv", "env", "par_env", "aec_env")  # the attributes in which wrappers keep what they wrap
_OTHER_TRANSFORMS = ("ActionMasker", "StickyAction", "StickyActionEnv", "MaxAndSkipEnv")
_TRANSFORMS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.FrameStackObservation,
    gym.wrappers.MaxAndSkipObservation,
)


def records_of(model: Any) -> list[TrainingRecord]:
    """What the environments of a model's training recorded: the one that it still has, and its own copy."""
    layers = layers_of(getattr(model, "get_env", lambda: None)())
    found = (TrainingRecord.of(getattr(one, "action_space", None)) for one in (*layers[-1:], model))
    return [record for record in found if record is not None]


def trained_interface(model: Any) -> Interface | None:
    """What a model saw and did in training, from its record or its shared network. It may lack some keys."""
    if records := records_of(model):
        return records[0].interface
    of_network = (getattr(model, "policy_kwargs", None) or {}).get("interface")
    return Interface(**of_network) if of_network else None


def played_test_seeds(model: Any) -> Sequence[int]:
    """The seeds of the test episodes that a model's training environments have played, ascending."""
    seed, envs = getattr(model, "seed", None), getattr(model, "n_envs", None)
    if not isinstance(envs, int):
        return range(0)
    records = records_of(model)
    played = {one for record in records for one in record.test_seeds(envs)}
    # The record may be missing, or that of a copy or of an earlier training. Stable-Baselines3 starts
    # environment i with the model's seed + i, so those episodes then count too.
    started_ns = getattr(model, "start_time", None)
    if isinstance(seed, int) and not any(record.has_all_seeds(started_ns) for record in records):
        played.update(range(seed, seed + envs))
    span = range(min(played, default=0), max(played, default=-1) + 1)
    return span if len(span) == len(played) else sorted(played)


def check_interface(trained: Interface, scenario: Scenario) -> None:
    """Equal spaces can hide another action mode or other features."""
    now, names = Interface.of(scenario), ["action", "features", "slices", "splits"]
    if scenario.action == "weights":
        names.append("weight_range")
    for name in names:
        if name in trained.model_fields_set and getattr(trained, name) != getattr(now, name):
            raise ValueError(
                f"the model was trained with {name}={getattr(trained, name)!r:.400}, but {scenario.name} has "
                f"{name}={getattr(now, name)!r:.400}; give the overrides that it was trained with"
            )


def check_spaces(model: Any, scenario: Scenario, observation: Any, action: Any) -> None:
    """The model's spaces must be the given ones, with or without `ClipAction`, as the cell clips too."""
    for kind, space in (("observation", observation), ("action", action)):
        own = getattr(model, f"{kind}_space", space)
        boxes = kind == "action" and isinstance(own, spaces.Box) and isinstance(space, spaces.Box)
        clipped = boxes and own.shape == space.shape and not (own.is_bounded() and space.is_bounded())
        if own != space and not clipped:
            raise ValueError(
                f"the model's {kind} space is {_brief(own)}, but {scenario.name} with {kind}="
                f"'{getattr(scenario, kind)}' and {scenario.users} users has {_brief(space)}; give the "
                f"overrides that it was trained with, or, if it was trained under wrappers, {_WRAP}"
            )


def _brief(space: Any) -> str:
    """A space in a few words. A Box would otherwise print each of its bounds, if they differ."""
    if len(text := str(space)) <= 60 or space.shape is None:
        return text[:200]
    bounds = f" from {space.low.min():g} to {space.high.max():g}" if isinstance(space, spaces.Box) else ""
    return f"a {type(space).__name__} of shape {space.shape}{bounds}"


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
        if not (package in _KNOWN_PACKAGES or name in _ADAPTERS or isinstance(wrapper, gym.RewardWrapper)):
            modifier = vars(wrapper).get("modifier_class")  # which tells SuperSuit's wrappers apart
            name = getattr(modifier, "__name__", name)
            warnings.warn(
                f"the model was trained under {name}, and now runs without it; if that changes "
                f"observations or actions, {_WRAP}",
                stacklevel=2,
            )


def lost_its_normalizer(model: Any) -> bool:
    """Whether a model was trained on normalised observations, and was saved without their statistics.

    Stable-Baselines3 keeps the last observation that the model saw, and the same before `VecNormalize`.
    Without that wrapper, an off-policy algorithm keeps the observation before the last in that place.
    """
    original = getattr(model, "_last_original_obs", None)
    if original is None or model.get_vec_normalize_env() is not None:
        return False
    seen, space, off_policy = model._last_obs, model.observation_space, hasattr(model, "replay_buffer")
    record = TrainingRecord.of(model.action_space)
    if record is not None and isinstance(seen, np.ndarray):
        if record.gave(seen[0]):
            return False
        if record.gave(original[0]):
            return True
        if (interface := record.interface).scaling is not None:  # whose space holds normalised values too
            return not off_policy or _was_rescaled(interface, seen, original)
    if seen is None and off_policy:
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
    return not (conclusive or off_policy)


def _was_rescaled(interface: Interface, seen: Any, original: Any) -> bool:
    """For a model of rows whose record cannot tell, as it is of format 1 or the environment played on."""
    scaling = interface.scaling
    flags = np.flatnonzero([name == "backlogged" or name.startswith(GROUP) for name in interface.features])
    if scaling is not None and flags.size and seen.shape[1:] == scaling.centre.shape:
        ends = scaling.observations(np.stack([0 * scaling.centre, 0 * scaling.centre + 1]))
        return not (seen[:, None, flags] == ends[:, flags]).any(axis=1).all()  # they must stand for 0 or 1
    if seen.shape != original.shape or np.array_equal(seen, original):
        return False
    # Rescaling one frame keeps the rows' order in every feature, and going on to the next frame does not.
    return bool((np.diff(np.take_along_axis(seen, original.argsort(axis=0), axis=0), axis=0) >= 0).all())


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
        own = vars(env)
        members = own.get("envs") or own.get("vec_envs") or [None]
        env = next((own[name] for name in _INNER if own.get(name) is not None), members[0])
    return layers
