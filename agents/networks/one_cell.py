"""The usual form of the shared actor in NumPy, for one cell.

At that size, torch spends nearly all its time on dispatch, and a real frame has no time to spare. A test
holds this code to `shared.Actor`.
"""

from collections.abc import Mapping

import numpy as np

from rrm_env.agents.networks.shared import mask_columns
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.tasks.base.modes import DiscreteMode

_ACTOR = "mlp_extractor.policy_net."


class OneCellActor:
    """From one observation, (1, rows x columns), to the actor's output, (1, rows)."""

    def __init__(self, network: Architecture, weights: Mapping[str, Array], interface: Interface) -> None:
        self._network, self._width, self._named = network, interface.width, len(interface.features)
        self._masks, self._absent_users = mask_columns(interface), interface.absent_users
        self._weights = {
            name.removeprefix(_ACTOR): np.ascontiguousarray(values.T, np.float32)
            for name, values in weights.items()
        }

    @staticmethod
    def covers(algo: str, network: Architecture, interface: Interface) -> bool:
        """Whether an agent has this form: PPO's, with one continuous output for each row."""
        is_plain = network.kind == "shared" and not (network.ranked or network.admission)
        of_rows = interface.mode.outputs == "row" and not issubclass(interface.mode, DiscreteMode)
        return algo == "ppo" and is_plain and of_rows

    def __call__(self, observations: Singles) -> Singles:
        own, features = self._weights, observations.reshape(-1, self._width)[:, : self._named]
        users = self._layer("body.embed", (features - own["reader.centre"]) / own["reader.spread"])
        for index in range(self._network.rounds):
            pooled: float | Singles = 0.0
            if self._network.pooling:
                present = users * (active := self._active(features))[:, None]
                summary = np.concatenate([present.sum(axis=0) / max(active.sum(), 1), present.max(axis=0)])
                pooled = summary @ own[f"body.others.{index}.weight"]
            mixed = self._layer(f"body.own.{index}", users, pooled)
            users = users + mixed if index else mixed
        outputs = self._layer("body.finish", users) @ own["head.weight"] + own["head.bias"]
        backlogged = (
            features[:, self._masks["backlogged"]] if "backlogged" in self._masks else self._active(features)
        )
        return np.where(backlogged > 0, outputs.T * self._network.output_scale, -1.0)

    def _layer(self, name: str, inputs: Singles, more: float | Singles = 0.0) -> Singles:
        outputs: Singles = inputs @ self._weights[f"{name}.weight"]
        outputs += self._weights[f"{name}.bias"] + more
        return np.maximum(outputs, 0.0, out=outputs)

    def _active(self, features: Singles) -> Singles:
        if "active" in self._masks:
            return features[:, self._masks["active"]]
        return np.asarray(features.any(axis=1) | (not self._absent_users), np.float32)
