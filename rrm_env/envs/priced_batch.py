"""A batch that also gives each user a reward of its own: its utility, less the price of what it took.

The cell's reward adds up the random variation of all users, and one user's action hardly moves it. A user's
own reward follows its own action, and the price makes it count what that action costs the others.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.state import UTILITY
from rrm_env.envs import prices
from rrm_env.envs.batch import Batch
from rrm_env.envs.reward_units import band_hz_of, check_priced, memory_frames, scaled_to, utility_unit
from rrm_env.numerics.arrays import Floats, Ints, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario

_LASTING_SCALE = 0.03  # where frames depend on each other, a return over 100 frames is then a few units


class PricedBatch(Batch):
    """After each `step`, these attributes hold the frame's results. A reset leaves them.

    Attributes:
        prices: (cells, K): the utility that each user's part of the frame cost the others.
        user_rewards: (cells, K): utility + `memory_frames` x its change - price. The change brings forward
            what a frame adds to later utilities. A session's last frame takes back all that it brought.
        sessions_ended: (cells, K): whether the user in each UE slot left.
        unit: The scale of the scenario's utilities. A weight of 1 bids this much for 1 bit per symbol on
            the whole band.
    """

    def __init__(self, scenario: Scenario, cells: int, threads: int = 1) -> None:
        check_priced(scenario)
        super().__init__(scenario, cells, threads)
        simulator, shape = self.simulator, (cells, scenario.users)
        self.prices, self.user_rewards = np.zeros(shape), np.zeros(shape)
        self.sessions_ended, self._memory = np.zeros(shape, bool), memory_frames(scenario)
        self._last_utility = np.full(shape, np.nan)  # NaN before a session's first frame
        config, state, band_hz = simulator.config, simulator.scheduler_state, band_hz_of(scenario)
        self.unit = utility_unit(scenario, config)
        independent = scenario.full_buffer and all(group.utility.of == "rate" for group in scenario.groups)
        self._scale = 1.0 if independent else _LASTING_SCALE
        if scenario.action == "weights":
            arrays = state, self._action.values, simulator.grants, self.prices
            shared = config, self.unit / band_hz
            self._price = BoundKernel(prices.second_prices, shared, arrays, simulator.threads)
        else:
            outputs = state, simulator.grants, self.prices
            self._price = BoundKernel(prices.displaced_utility, (config,), outputs, simulator.threads)

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        super().reset(seeds, options)
        self._last_utility[:] = np.nan

    def step(self, action: Any) -> None:
        if isinstance(action, Allocation):
            raise ValueError("per-user rewards need an action, from which prices follow, not an Allocation")
        sessions = self._sessions()
        super().step(action)
        changed, utility = self._sessions() != sessions, self.results.per_user[:, UTILITY]
        self.sessions_ended = changed & (sessions != 0)
        change = np.where(np.isnan(self._last_utility), 0.0, utility - self._last_utility)
        self.user_rewards = utility + self._memory * (change - utility * self.sessions_ended) - self.prices
        self._last_utility = np.where(changed, np.nan, utility)

    def scaled_rewards(self) -> Singles:
        """`user_rewards`, scaled to a size that suits a neural network's value function."""
        return scaled_to(self.unit, self.user_rewards, self._scale)

    @property
    def values(self) -> Floats:
        """(cells, K): each user's utility in the last frame."""
        return self.results.per_user[:, UTILITY]

    def _step_cells(self, thread: int) -> None:
        """Prices follow from the grants and from the state before the frame."""
        for stage in (self._decode, self._price, self.simulator.run_frame, self._observe):
            stage.on_thread[thread]()

    def _sessions(self) -> Ints:
        state = self.simulator.scheduler_state
        sessions: Ints = state.flows["session"] * state.users["active"]
        return sessions
