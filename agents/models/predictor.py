"""Asks a user's trained model for its actions, as the user's own evaluation loop would."""

import copy
import inspect
import os
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Array

# The attributes of a Stable-Baselines3 model that only training needs
_TRAINING_STATE = ("env", "_logger", "rollout_buffer", "replay_buffer", "_vec_normalize_env")


class Normalizer:
    """The observation statistics of a `VecNormalize`, frozen. `source` is that wrapper, or its file."""

    def __init__(self, source: Any) -> None:
        if isinstance(source, str | os.PathLike):
            with open(source, "rb") as file:
                try:
                    source = pickle.load(file)  # as `VecNormalize.load` does, which would need an environment
                except (pickle.UnpicklingError, EOFError) as error:
                    raise ValueError(f"{file.name} is not a file of VecNormalize.save: {error}") from None
        while not hasattr(type(source), "normalize_obs"):
            if (source := vars(source).get("venv") if hasattr(source, "__dict__") else None) is None:
                raise ValueError("normalizer must be a VecNormalize, or the file that its save() wrote")
        self._statistics = copy.deepcopy(source.obs_rms) if source.norm_obs else None
        self._epsilon, self._clip = source.epsilon, source.clip_obs

    def __call__(self, observations: Any) -> Any:
        if isinstance(self._statistics, Mapping):
            return observations | {
                key: self._scale(observations[key], one) for key, one in self._statistics.items()
            }
        return observations if self._statistics is None else self._scale(observations, self._statistics)

    def freeze_into(self, wrapper: Any, replace: bool) -> None:
        """Give a `VecNormalize` these statistics, if it has none of its own or `replace` is set."""
        counts = getattr(getattr(wrapper, "obs_rms", None), "count", 1)
        if replace or counts < 1:
            wrapper.obs_rms, wrapper.norm_obs = copy.deepcopy(self._statistics), self._statistics is not None
            wrapper.epsilon, wrapper.clip_obs, wrapper.training = self._epsilon, self._clip, False

    def standardisation(self) -> list[tuple[Array, Array, float]]:
        """Its centre, spread and limit for a flat observation, or nothing if it leaves observations alone."""
        if (statistics := self._statistics) is None:
            return []
        return [(statistics.mean, np.sqrt(statistics.var + self._epsilon), self._clip)]

    def _scale(self, values: Array, statistics: Any) -> Array:
        if values.shape[1:] != statistics.mean.shape:
            raise ValueError(
                f"the normalizer is for observations of shape {statistics.mean.shape}, not "
                f"{values.shape[1:]}; if other wrappers lay outside it in training, put a VecNormalize in "
                "its place in `wrap`"
            )
        scaled: Array = (values - statistics.mean) / np.sqrt(statistics.var + self._epsilon)
        return scaled.clip(-self._clip, self._clip).astype(np.float32)


class Predictor:
    """A model with `predict`, or a function from one observation to one action, without exploration noise.

    It passes action masks and recurrent state to a model that takes them, and normalises the observations.
    """

    def __init__(self, model: Any, normalizer: Any = None) -> None:
        if normalizer is None:
            normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.normalizer = None if normalizer is None or normalizer is False else Normalizer(normalizer)
        self.model, self._state = model, None
        if hasattr(model, "get_vec_normalize_env"):  # its training state is large, and may not pickle
            self.model = copy.copy(model)
            vars(self.model).update(dict.fromkeys(vars(model).keys() & _TRAINING_STATE))
        self._keywords: set[str] = set()
        if hasattr(model, "predict"):
            parameters = inspect.signature(model.predict).parameters
            self._keywords = set(parameters)
            if any(one.kind == one.VAR_KEYWORD for one in parameters.values()):
                self._keywords.add("deterministic")

    @property
    def is_recurrent(self) -> bool:
        """Whether the model keeps a state from step to step, as RecurrentPPO does."""
        return hasattr(getattr(self.model, "policy", None), "lstm_actor")

    @property
    def takes_masks(self) -> bool:
        """Whether the model needs action masks, as MaskablePPO does."""
        return "action_masks" in self._keywords

    def __call__(self, observations: Any, first: bool, masks: Callable[[], Array] | None) -> Any:
        """The actions for observations with a leading cell axis. `first` marks an episode's start."""
        if self.normalizer is not None:
            observations = self.normalizer(observations)
        if not hasattr(self.model, "predict"):
            return [self.model(row) for row in _rows(observations)]
        cells = len(next(iter(observations.values())) if isinstance(observations, Mapping) else observations)
        offered = {
            "deterministic": True,
            "state": None if first else self._state,
            "episode_start": np.full(cells, first),
            "action_masks": masks() if masks and self.takes_masks else None,
        }
        result = self.model.predict(
            observations, **{key: offered[key] for key in offered.keys() & self._keywords}
        )
        if not (isinstance(result, tuple) and len(result) == 2):
            raise ValueError(
                "a model's predict must return (actions, state), as in Stable-Baselines3; "
                "otherwise pass a function from one observation to one action"
            )
        actions, self._state = result
        return actions


def _rows(observations: Any) -> list[Any]:
    if isinstance(observations, Mapping):
        return [dict(zip(observations, row, strict=True)) for row in zip(*observations.values(), strict=True)]
    return list(observations)
