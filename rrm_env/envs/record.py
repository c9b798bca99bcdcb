"""What an environment records for the models that are trained on it.

A Stable-Baselines3 model keeps its environment's action space, and saves it in its .zip. So the record is an
attribute of that space. It is plain data, which any later release can read.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from rrm_env.envs.interface import Interface
from rrm_env.envs.scaling import Scaling
from rrm_env.numerics.arrays import Singles
from rrm_env.seeds import is_for_testing

FORMAT = 2
_ATTRIBUTE = "rrm_env_record"
_OF_ROWS_1, _OF_CELLS_1 = "rrm_env_user_view", "rrm_env_meaning"  # the two attributes of format 1


class TrainingRecord(NamedTuple):
    """A view of the stored `data`, which the environment keeps up to date."""

    data: dict[str, Any]

    @classmethod
    def new(cls, interface: Interface, batched: bool) -> "TrainingRecord":
        """The record of an environment that has played nothing yet."""
        record = cls({"format": FORMAT, "batched": batched, "seeds": set()})
        record.set_interface(interface)
        return record

    @classmethod
    def of(cls, space: Any) -> "TrainingRecord | None":
        """The record in an action space, in any format."""
        if data := getattr(space, _ATTRIBUTE, None) or getattr(space, _OF_ROWS_1, None):
            if data["format"] not in (1, FORMAT):
                raise ValueError(
                    f"the model has format {data['format']!r}, but this rrm-env reads up to {FORMAT}"
                )
            return cls(data)
        if known := getattr(space, _OF_CELLS_1, None):  # only some keys of an interface
            splits = np.array(known.get("splits") or [[1.0]], np.float64)
            listed = tuple(map(tuple, (splits / splits.sum(axis=1, keepdims=True)).tolist()))
            known = {key: listed if key == "splits" else value for key, value in known.items() if value}
            return cls({"format": 1, "part_of_interface": known})
        return None

    def attach_to(self, action_space: Any) -> None:
        """Put the record where a model will keep it."""
        vars(action_space)[_ATTRIBUTE] = self.data

    def set_interface(self, interface: Interface) -> None:
        """Record what the environment's agents see and do."""
        self.data["interface"] = interface.model_dump()
        if (scaling := interface.scaling) is not None:
            self.data.update(
                centre=scaling.centre.tolist(), spread=scaling.spread.tolist(), levels=scaling.levels
            )

    @property
    def interface(self) -> Interface:
        """Its `model_fields_set` are the keys that the record holds."""
        data, scaling = self.data, None
        if "part_of_interface" in data:
            return Interface.model_construct(**data["part_of_interface"])
        if "centre" in data:
            centre, spread = (np.array(data[name], np.float32) for name in ("centre", "spread"))
            scaling = Scaling(centre, spread, data["levels"])
        return Interface(**data["interface"], scaling=scaling)

    def add_seed(self, seed: int) -> None:
        """Record that the first episode of a seed has started, if a benchmark could play it too."""
        if is_for_testing(seed):
            self.data["seeds"].add(seed)

    def has_all_seeds(self, started_ns: int | None) -> bool:
        """Whether it covers all environments of a model's latest training, which started at that time.

        A model that goes on in another environment keeps its first record. Rows never play test episodes.
        """
        is_current = self.data.get("used_ns", 0) >= (started_ns or 0)
        return "centre" in self.data or bool(self.data.get("batched") and is_current)

    def test_seeds(self, envs: int) -> set[int]:
        """The recorded seeds of the test episodes that a model's `envs` environments have played."""
        seeds = set(self.data.get("seeds", ()))
        if self.data.get("batched"):
            return seeds
        # A model keeps only the first of several single environments. They are given consecutive seeds.
        return {seed + index for seed in seeds for index in range(envs)}

    def note_observation(self, observation: Singles) -> None:
        """Record the first agent's newest observation, which shows later whether a wrapper changed it."""
        self.data["observation"], self.data["used_ns"] = observation.tobytes(), time.time_ns()

    def gave(self, observation: Any) -> bool:
        """Whether this is the newest observation that the environment gave to its first agent."""
        return isinstance(observation, np.ndarray) and observation.tobytes() == self.data.get("observation")
