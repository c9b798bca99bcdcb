"""Schedulers that choose an action, and leave it to the cell to carry it out."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rrm_env.arrays import Array, Floats
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, unpack
from rrm_env.envs.actions import action_mode, decode_report
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams


class ActingPolicy(Policy):
    """A subclass implements `choose`, in the action mode of its own scenario."""

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.mode = action_mode(scenario)

    def choose(self, report: Report) -> Array:
        """An action for each cell."""
        raise NotImplementedError(f"{type(self).__name__} must implement choose(report)")

    def decide(self, report: Report) -> Allocation:
        return decode_report(self.scenario, self.mode.decode, report, self.choose(report))

    def log_weights(self, report: Report) -> Floats:
        if self.scenario.action != "weights":
            return super().log_weights(report)
        return np.clip(self.choose(report), -1, 1).astype(float) * self.scenario.weight_range

    def action(self, scenario: Scenario, report: Report) -> Array:
        if (scenario.action, scenario.weight_range) == (self.scenario.action, self.scenario.weight_range):
            return self.choose(report)
        return super().action(scenario, report)


@register("random")
class Random(ActingPolicy):
    """Uniform samples of the scenario's action space: the zero of the score."""

    class Parameters(Policy.Parameters):
        seed: Annotated[int, Field(ge=0)] = 0

    _rngs: Sequence[np.random.Generator] = ()

    def reset(self, seeds: Sequence[int]) -> None:
        self._rngs = [Streams(int(seed), 0).of("policy", self.parameters.seed) for seed in seeds]

    def choose(self, report: Report) -> Array:
        cells, shape = len(unpack(report)[1].cells), self.mode.space.shape or ()
        if len(self._rngs) != cells:
            self.reset(range(cells))
        if self.scenario.action == "assignment":
            return np.array([rng.integers(self.scenario.users, size=shape) for rng in self._rngs])
        return 2 * np.array([rng.random(shape, np.float32) for rng in self._rngs]) - 1
