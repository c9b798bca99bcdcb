"""What every action mode provides: a space, a decoder from actions to grants, and the way back."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, kernel_inputs_for
from rrm_env.cell.simulator import empty_grants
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

    def decide(self, report: Report) -> Any: ...  # an Allocation or a Split

    def log_weights(self, report: Report) -> Floats: ...


class ActionMode:
    """A continuous action in [-1, 1]. A subclass gives its `decoder` and `encode`.

    All arrays have a leading cell axis. With several sites, each is one cell on that axis.
    """

    choices = 0  # in a discrete mode, each value of the action is from 0 to choices - 1
    choice_name = "a user"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def size(self) -> int:
        """The number of values in one cell's action."""
        return self.scenario.users

    @property
    def decoder(self) -> Decoder:
        """The kernel that turns an action into grants."""
        raise NotImplementedError

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """The action nearest to a scheduler's decision."""
        raise NotImplementedError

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
        """The `Allocation`, or the `Split`, that the cells of a report would make of a finite action."""
        return run_decoder(self.decoder, self.scenario, report, action)


class DiscreteMode(ActionMode):
    """An action whose every value is an index, by default that of a user."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.choices = scenario.users

    def sample(self, rng: np.random.Generator) -> Array:
        return rng.integers(self.choices, size=self.shape)

    def from_network(self, output: Array) -> Array:
        return np.asarray(output.reshape(len(output), *self.shape, self.choices).argmax(axis=-1))

    def masks(self, backlogged: Bools) -> Bools:
        """(cells, size x K): for each value, the users with data, or all users if none has any."""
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
