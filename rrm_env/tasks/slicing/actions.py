"""`action="slices"` and `action="split"`: how the band is divided between the slices."""

import numpy as np

from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.modes import ActionMode, OneChoiceMode, Scheduler, from_fractions
from rrm_env.tasks.slicing.split import Split


class SlicesMode(ActionMode):
    """Box (S,). The band is divided in proportion to (action + 1) / 2. If all are -1, no slice has any."""

    invariance = "scale"
    decision = "Split(parts)"

    def can_express(self, other: ActionMode) -> bool:
        return isinstance(other, SlicesMode)

    @property
    def size(self) -> int:
        return len(self.scenario.groups)

    def parts(self, action: Array) -> Floats:
        """Each slice's fraction of the band, (cells, S), for valid actions."""
        wishes = np.reshape(action, (-1, self.size)).clip(-1.0, 1.0).astype(np.float64) + 1.0
        parts: Floats = wishes / np.maximum(wishes.sum(axis=1, keepdims=True), 1e-300)
        return parts

    def decode(self, report: Report, action: Array) -> Split:
        return Split(self.parts(action))

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        parts = self._wanted(scheduler, report)
        return from_fractions(parts / np.maximum(parts.max(axis=1, keepdims=True), 1e-300))

    def _wanted(self, scheduler: Scheduler, report: Report) -> Floats:
        """A scheduler's split, or the parts of the band that its allocation gives to each slice."""
        decision = scheduler.decide(report)
        if isinstance(decision, Split):
            return decision.parts
        groups = np.repeat(
            np.eye(len(self.scenario.groups)), [one.users for one in self.scenario.groups], axis=0
        )
        parts: Floats = decision.share.mean(axis=2) @ groups
        return parts


class SplitMode(OneChoiceMode, SlicesMode):
    """Discrete. The action is the index of one of the scenario's `slicing.splits`."""

    choice_name = "a split"
    listed: Floats

    def __init__(self, scenario: Scenario) -> None:
        units = scenario.cell.units * scenario.cell.subchannels
        splits = np.array(
            scenario.slicing.splits_of([one.users for one in scenario.groups], units), np.float64
        )
        self.listed, self.choices = splits / splits.sum(axis=1, keepdims=True), len(splits)
        super().__init__(scenario)

    @staticmethod
    def with_listed(scenario: Scenario, listed: tuple[tuple[float, ...], ...]) -> Scenario:
        return scenario.model_copy(update={"slicing": scenario.slicing.model_copy(update={"splits": listed})})

    def can_express(self, other: ActionMode) -> bool:
        return isinstance(other, SplitMode)

    def parts(self, action: Array) -> Floats:
        parts: Floats = self.listed[np.ravel(action).astype(np.int64)]
        return parts

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        distances = np.square(self._wanted(scheduler, report)[:, None] - self.listed).sum(axis=2)
        return np.asarray(distances.argmin(axis=1))
