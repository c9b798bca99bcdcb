"""The core that the single, the vector and the Stable-Baselines3 environments share."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from rrm_env.arrays import Bools, Floats, Singles
from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation, owners_of, real_array
from rrm_env.cell.frame import REWARD
from rrm_env.cell.simulator import Simulator
from rrm_env.envs.actions import action_mode, first_invalid
from rrm_env.envs.observations import feature_codes, observation_space, observe, row_width
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams


class Batch:
    """A simulator with an action mode and an observation. `cells=None` is one cell with no cell axis.

    `step` leaves its results in `observations`, and in the simulator's `ledger` and `totals`. A policy that
    reads only the report has no use for the first, and `observed=False` saves their cost.
    """

    def __init__(
        self, scenario: Scenario, cells: int | None = None, threads: int = 1, observed: bool = True
    ) -> None:
        self.scenario, self.batched = scenario, cells is not None
        self.simulator = simulator = Simulator(scenario, 1 if cells is None else cells, threads)
        self.cells = len(simulator.cells)
        self.action_space, decode = action_mode(scenario)
        self.observation_space = observation_space(scenario)
        self.observations = np.zeros((self.cells, scenario.users, row_width(scenario)), np.float32)
        self.frames_left = 0
        assert self.action_space.shape is not None
        self._action = np.zeros((self.cells, *self.action_space.shape))
        self._action_shape = self._action.shape[not self.batched :]
        self._choices = scenario.users if scenario.action == "assignment" else 0
        bind, rules, view = simulator.threads.bind, simulator.rules, simulator.view
        decoding = bind(decode, rules, (*view[:3], self._action, simulator.share, simulator.power))
        scratch = np.zeros((self.cells, 3, scenario.users))
        self._observe = bind(observe, (*rules, feature_codes(scenario)), (*view, scratch, self.observations))
        self._observed, after = observed, [self._observe] * observed
        self._step, self._decode_and_step = simulator.stepper((), after), simulator.stepper([decoding], after)
        self._custom_reward = None if isinstance(scenario.reward, str) else scenario.reward

    def reset(self, seeds: Sequence[int | None]) -> None:
        """Start the first episode of each seed. A cell given None goes on to its next episode."""
        old, streams = self.simulator.streams, []
        for cell, seed in enumerate(seeds):
            if seed is None and old:
                streams.append(Streams(old[cell].seed, old[cell].episode + 1))
            else:
                streams.append(
                    Streams(int(np.random.default_rng().integers(2**62) if seed is None else seed), 0)
                )
        self.simulator.reset(streams)
        self.frames_left = self.scenario.frames
        if self._observed:
            self._observe()

    def step(self, action: Any) -> None:
        """Run one frame. A bad action raises before anything has changed."""
        if not self.frames_left:
            raise ResetNeeded(
                "the episode is over; call reset()" if self.simulator.streams else "call reset() first"
            )
        if isinstance(action, Allocation):
            self._accept(action)
            self._step()
        else:
            self._take(action)
            self._decode_and_step()
        self.frames_left -= 1
        if self._custom_reward is not None:
            self._apply_custom_reward()

    def flat_observations(self) -> Singles:
        """A copy of the observations, one row a cell."""
        return self.observations.reshape(self.cells, -1).copy()

    def masks(self) -> Bools:
        """(cells, N x K): for each subchannel, the users with something to send; all of them if none has."""
        if not self._choices:
            raise ValueError(f"action_masks() is for action='assignment', not '{self.scenario.action}'")
        backlogged = self.simulator.users["queue"] > 0
        return np.tile(backlogged | ~backlogged.any(axis=1, keepdims=True), self.scenario.cell.subchannels)

    def _accept(self, allocation: Allocation) -> None:
        if (owners := owners_of(allocation)) is not None and owners.watts is not None:
            owner, watts = (
                (owners.owner, owners.watts) if self.batched else (owners.owner[None], owners.watts[None])
            )
            fits = (*owner.shape[:-1], owners.users, owner.shape[-1]) == self.simulator.share.shape
            if fits and self.simulator.accept_owners(owner, watts):
                return
        power = None if allocation.power is None else self._per_link(allocation.power, "power")
        self.simulator.accept(self._per_link(allocation.share, "share"), power)

    def _take(self, action: Any) -> None:
        if type(action) is not np.ndarray or action.dtype.kind not in "fi":
            action = real_array(action, "the action")
        if action.shape != self._action_shape:
            raise ValueError(
                f"the action has shape {action.shape}, but action='{self.scenario.action}' "
                f"needs shape {self._action_shape}"
            )
        self._action[...] = action
        index = first_invalid(self._action, self._choices)
        if index >= 0:
            where = ", ".join(str(int(i)) for i in np.unravel_index(index, self._action_shape))
            need = f"a user from 0 to {self._choices - 1}" if self._choices else "finite"
            found = "NaN" if np.isnan(action.flat[index]) else action.flat[index]
            raise ValueError(f"action[{where}] is {found}; it must be {need}")

    def _per_link(self, values: Floats, name: str) -> Floats:
        shape = self.simulator.share.shape[not self.batched :]
        if values.shape != shape:
            axes = "(cells, users, subchannels)" if self.batched else "(users, subchannels)"
            raise ValueError(f"Allocation.{name} has shape {values.shape}, but {axes} is {shape}")
        return values if self.batched else values[None]

    def _apply_custom_reward(self) -> None:
        assert self._custom_reward is not None
        for ledger, totals in zip(self.simulator.ledger, self.simulator.totals, strict=True):
            reward = self._custom_reward(ledger[state.UTILITY].copy())
            if not isinstance(reward, numbers.Real) or not np.isfinite(float(reward)):
                raise ValueError(f"the reward function must return one finite number, not {reward!r}")
            totals[REWARD] = reward


def info_of(
    utility: Any, served: Any, arrived: Any, dropped: Any, backlog: Any, power_w: Any
) -> dict[str, Any]:
    """A step's `info`, from the rows of its ledger and the power spent."""
    return {
        "utility": utility,
        "served_bits": served,
        "arrived_bits": arrived,
        "dropped_bits": dropped,
        "backlog_bits": backlog,
        "power_w": power_w,
    }


def seeds_of(seed: Any, cells: int) -> list[int | None]:
    """A seed for each cell: `seed + i` from one seed, or a list as it is."""
    listed = isinstance(seed, list | tuple | range | np.ndarray)
    for one in seed if listed else [seed]:
        if one is not None and (
            isinstance(one, bool) or not isinstance(one, numbers.Integral) or int(one) < 0
        ):
            raise ValueError(f"a seed must be a whole number from 0 up, not {one!r}")
    if listed and len(seed) != cells:
        raise ValueError(f"{len(seed)} seeds were given for {cells} cells")
    return list(seed) if listed else [None if seed is None else int(seed) + cell for cell in range(cells)]
