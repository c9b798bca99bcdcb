"""What every action mode provides: a space, a decoder from actions to grants, and the way back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
from gymnasium import spaces

from rrm_env.cell.allocation import Allocation, Decision
from rrm_env.cell.base_station import empty_grants
from rrm_env.cell.layout import Layout, agents_among
from rrm_env.cell.report import Report, kernel_inputs_for
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Array, Bools, Floats, Singles
from rrm_env.numerics.jit import inline
from rrm_env.scenario.scenario import Scenario

# A kernel decode(config, state, action, scratch, grants), which fills `grants` with a feasible allocation.
# `action` is (cells, size) and finite. `scratch` is (cells, SCRATCH_ROWS, K).
Decoder = Callable[[Config, SchedulerState, Floats, Floats, Grants], None]
SCRATCH_ROWS = 2


class Scheduler(Protocol):
    """The part of a `Policy` that an action mode needs, to express the policy's decision as an action."""

    def decide(self, report: Report) -> Any: ...  # a Decision

    def log_weights(self, report: Report) -> Floats: ...


@dataclass(frozen=True, eq=False)
class HeldAction(Decision):
    """An agent's action as a decision. It lasts for the scenario's `decision_frames`, as any action does."""

    mode: "ActionMode"
    values: Array  # of `mode.space`, with or without a cell axis

    def _of_first_cell(self) -> "HeldAction":
        return HeldAction(self.mode, self.values[0])

    @classmethod
    def _stacked(cls, decisions: Sequence["HeldAction"], layout: Layout, scenario: Scenario) -> "HeldAction":
        mode = decisions[0].mode
        return HeldAction(mode, np.reshape([one.values for one in decisions], (-1, *mode.shape)))


class ActionMode:
    """A continuous action in [-1, 1]. All arrays have a leading cell axis, on which each site is one cell.

    In one of its task's `network_modes`, that axis has one row for each network instead.

    A subclass gives its `size`. If an action alone decides a frame's grants, it also gives a `decoder`.
    Otherwise the task's controller carries the action out.

    Attributes:
        outputs: What each value of the action belongs to: a "row" of the observation, or a "link" between a
            user and a subchannel. The shared network needs one of the two, and None means an MLP.
            In a discrete mode whose `choices` are no users, each row has an output for each of them.
        invariance: A change of all values together that has no effect in the cell. Imitation ignores it.
        sets_power: Whether the action has a second half, with a power for each link.
        listed: What each choice of a discrete action stands for, if the scenario lists that.
    """

    outputs: ClassVar[Literal["row", "link"] | None] = None
    invariance: ClassVar[Literal["shift", "scale"] | None] = None
    sets_power = False
    listed: Floats | None = None
    choices = 0  # in a discrete mode, each value of the action is from 0 to choices - 1
    choice_name = "a choice"
    decision = "Allocation(share)"  # what `step` takes in physical units, for messages

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def size(self) -> int:
        """The number of values in one cell's action."""
        return self.scenario.users

    @property
    def decoder(self) -> Decoder | None:
        """The kernel or the plain function that turns an action into grants."""
        return None

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """The action nearest to a scheduler's decision."""
        raise ValueError(
            f"action='{self.scenario.action}' has no action for this policy's decisions, so they cannot be "
            "recorded or imitated; `bench` and policy.allocate(report) still run it"
        )

    @staticmethod
    def with_listed(scenario: Scenario, listed: tuple[tuple[float, ...], ...]) -> Scenario:
        """The scenario, changed so that its choices are those that an agent was trained with."""
        raise NotImplementedError

    def can_express(self, other: "ActionMode") -> bool:
        """Whether each action of another mode has an equal one in this mode."""
        return other.scenario.action == self.scenario.action

    def has_same_actions(self, other: "ActionMode") -> bool:
        """Whether every action means the same in both modes."""
        return other.scenario.action == self.scenario.action and np.array_equal(self._scale(), other._scale())

    def _scale(self) -> Any:
        """The settings of the scenario that give an action its meaning."""
        return () if self.listed is None else self.listed

    @cached_property
    def space(self) -> spaces.Space[Any]:
        """The action space of one cell."""
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of one cell's action."""
        return (self.size,)

    def sample(self, rng: np.random.Generator) -> Array:
        """A uniformly random action for one cell."""
        return 2 * rng.random(self.size, np.float32) - 1

    def from_network(self, output: Array) -> Array:
        """The action that a network's output stands for, without exploration noise."""
        return output.clip(-1, 1)

    def masks(self, backlogged: Bools) -> Bools:
        """The choices worth making, given which users have data, (cells, K)."""
        raise ValueError(f"action_masks() is for action='assignment' or 'user', not '{self.scenario.action}'")

    def decode(self, report: Report, action: Array) -> Any:
        """The decision that a finite action stands for in the cells of a report."""
        if self.decoder is None or self.scenario.step_frames > 1:
            return HeldAction(self, np.reshape(action, (-1, *self.shape)))
        return run_decoder(self.decoder, self.scenario, report, action)


class DiscreteMode(ActionMode):
    """An action whose every value is an index. A subclass sets `choices`, unless it is an index of a user."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._of_users = not self.choices
        if self._of_users:
            self.choices, self.choice_name = scenario.users, "a user"

    @cached_property
    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.size, self.choices))

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.integers(self.choices, size=self.shape)

    def from_network(self, output: Array) -> Array:
        return np.asarray(output.reshape(len(output), *self.shape, self.choices).argmax(axis=-1))

    def masks(self, backlogged: Bools) -> Bools:
        """(cells, size x choices). Of users, only those with data are worth choosing, if any has data."""
        if not self._of_users:
            return np.ones((agents_among(self.scenario, len(backlogged)), self.size * self.choices), bool)
        return np.tile(backlogged | ~backlogged.any(axis=1, keepdims=True), self.size)


class OneChoiceMode(DiscreteMode):
    """An action that is a single index."""

    @property
    def size(self) -> int:
        return 1

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.choices)


def run_decoder(decoder: Decoder, scenario: Scenario, report: Report, action: Array) -> Allocation:
    """Decode outside an environment, under the power rule of the report's own cell."""
    config, state = kernel_inputs_for(scenario, report)
    grants, scratch = (
        empty_grants(config, report.cells),
        np.empty((report.cells, SCRATCH_ROWS, scenario.users)),
    )
    decoder(config, state, np.array(action, float, order="C").reshape(report.cells, -1), scratch, grants)
    return Allocation(grants.share, grants.power if grants.power.size else None)


def for_next_frame(decision: Any, report: Report) -> Any:
    """The `Allocation` that a held action makes of a report's frame. Other decisions stay as they are."""
    if not isinstance(decision, HeldAction):
        return decision
    if (mode := decision.mode).decoder is None:
        raise ValueError(f"this policy can act only in the action mode '{mode.scenario.action}'")
    return run_decoder(mode.decoder, mode.scenario, report, decision.values)


def water_fills(scenario: Scenario) -> bool:
    """Whether the cell water-fills when the agent leaves power to it. Otherwise power is equal."""
    return scenario.cell.power != "equal" and scenario.link.kind == "shannon"


@inline
def to_fraction(action: float) -> float:
    """From [-1, 1] to [0, 1]. Values outside are clipped."""
    return (min(max(action, -1.0), 1.0) + 1.0) / 2.0


def from_fractions(fractions: Floats) -> Singles:
    """From [0, 1] to [-1, 1]."""
    return np.clip(2 * fractions - 1, -1, 1).astype(np.float32)
