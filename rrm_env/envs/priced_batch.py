"""A batch that also gives each user a reward of its own: its utility, less the price of what it took.

The cell's reward adds up the luck of all users, and one user's action hardly moves it. A user's own reward
follows its own action, and the price makes it count what that action costs the others.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.state import OF_ON_TIME, UTILITY, Config
from rrm_env.cell.utility import curves
from rrm_env.envs import prices
from rrm_env.envs.actions.mode import water_fills
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Floats, Ints, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario

# This only prevents overflow. A utility falls at once after a loss and recovers slowly, so a clip that cut
# the fall would reward losing packets.
_MOST_UNITS = 1e6
_LASTING_SCALE = 0.03  # where frames depend on each other, a return over 100 frames is then a few units


def why_not_priced(scenario: Scenario) -> str | None:
    """What a scenario lacks for per-user rewards, or None."""
    if scenario.reward != "sum" or scenario.penalty is not None:
        return "reward='sum' and no penalty, because they divide the sum of the utilities between the users"
    if scenario.sites > 1:  # where each subchannel has such a reward, in place of each user
        return (
            None
            if scenario.action == "power"
            else f"action='power' with several sites, not '{scenario.action}'"
        )
    if scenario.action == "shares":
        of_rate = all(group.utility.of == "rate" for group, _ in scenario.spans)
        return None if of_rate else "action='weights' where a utility is not of each frame's rate"
    if scenario.action != "weights":
        return f"action='weights' or 'shares', not '{scenario.action}'"
    return "cell.power='equal', because power has no price" if water_fills(scenario) else None


def check_priced(scenario: Scenario) -> None:
    """Raise a ValueError that says what a scenario lacks for per-user rewards."""
    if (lacking := why_not_priced(scenario)) is not None:
        raise ValueError(
            f"per-user rewards need {lacking}. {scenario.name} can still train on the cell's reward, with "
            "`rrm train` or rrm_env.agents.CellVecEnv"
        )


def memory_frames(scenario: Scenario) -> Floats:
    """(K,): the later frames for which each user's moving average remembers a frame; 0 if it has none."""
    utilities = [group.utility for group in scenario.members]
    return np.array([(one.window_frames - 1.0) * (one.of in ("moving", "on-time")) for one in utilities])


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
        config, state, band_hz = simulator.config, simulator.scheduler_state, _band_hz(scenario)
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


def scaled_to(unit: float, rewards: Floats, factor: float = 1.0) -> Singles:
    """Rewards in a unit, times a factor, in single precision."""
    scaled: Singles = (rewards.clip(-_MOST_UNITS * unit, _MOST_UNITS * unit) / unit * factor).astype(
        np.float32
    )
    return scaled


def _band_hz(scenario: Scenario) -> float:
    return scenario.symbols_hz * scenario.cell.subchannels


def utility_unit(scenario: Scenario, config: Config) -> float:
    """The most that any utility rises from x / e to x, for an equal part of the band or all bits on time."""
    rises, equal_bps = [], _band_hz(scenario) / scenario.users
    for profile in config.profiles:
        x = 1.0 if profile["of"] == OF_ON_TIME else equal_bps / profile["unit_bps"]
        high, low = (curves.value(profile["curve"], config.tables, level) for level in (x, x / math.e))
        rises.append(high - low)
    return min(max(rises), 1e100) if max(rises) > 1e-100 else 1.0
