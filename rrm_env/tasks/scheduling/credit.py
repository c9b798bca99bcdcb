"""Per-user rewards: each user's utility, less the price of the resources that it took.

The cell's reward adds up the random variation of all users, and one user's action hardly moves it. A user's
own reward follows its own action, and the price makes it count what that action costs the others.
"""

import numpy as np

from rrm_env.cell.state import UTILITY
from rrm_env.numerics.arrays import Ints
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.credit import Credit, RowRewards, band_hz_of, memory_frames, utility_unit
from rrm_env.tasks.base.modes import water_fills
from rrm_env.tasks.scheduling.prices import displaced_utility, second_prices

_DEPENDENT_FRAMES_FACTOR = 0.03  # with it, a return over 100 frames is a few units

# With these changes to the default features, a network can set a user's bid from its row alone.
_FOR_BIDS = (
    "-throughput",  # its unit depends on the number of UE slots. `utility` and `band_value` say the same.
    "mean_snr", "age", "utility", "band_value", "load", "head_of_line", "in_flight", "queue_pace",
    "cell_backlogged", "cell_value", "cell_load", "cell_pace",
)  # fmt: skip


class UserCredit(Credit):
    """A user's reward is its utility + `memory_frames` x the change of that utility - its price.

    The change is potential-based shaping: it pays at once what a frame adds to later utilities. A session's
    last frame takes all of that back. A weight of 1 bids one `unit` for 1 bit per symbol on the whole band.
    """

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        simulator, scenario = self.simulator, self.simulator.scenario
        config, state, grants = simulator.config, simulator.scheduler_state, simulator.grants
        self._prices, self._memory = np.zeros(simulator.users.shape), memory_frames(scenario)
        self.unit = utility_unit(scenario, config)
        if not (scenario.full_buffer and all(group.utility.of == "rate" for group in scenario.groups)):
            self.factor = _DEPENDENT_FRAMES_FACTOR
        if scenario.action == "weights":
            shared = config, self.unit / band_hz_of(scenario)
            self.stage = simulator.bind(
                second_prices, shared, (state, controller.action, grants, self._prices)
            )
        else:
            self.stage = simulator.bind(displaced_utility, (config,), (state, grants, self._prices))

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        if need := super().unmet_need(scenario):
            return need
        if scenario.sites > 1:  # where each subchannel has such a reward, in place of each user
            return f"action='power' with several sites, not '{scenario.action}'"
        if scenario.action == "shares":
            of_rate = all(group.utility.of == "rate" for group, _ in scenario.spans)
            return None if of_rate else "action='weights' where a utility is not of each frame's rate"
        if scenario.action != "weights":
            return f"action='weights' or 'shares', not '{scenario.action}'"
        return "cell.power='equal', because power has no price" if water_fills(scenario) else None

    @staticmethod
    def helps(scenario: Scenario) -> bool:
        return scenario.action == "weights" and not scenario.full_buffer

    @staticmethod
    def feature_changes(scenario: Scenario) -> tuple[str, ...]:
        return _FOR_BIDS if scenario.action == "weights" else ()

    def reset(self) -> None:
        self._last_utility = np.full(self._prices.shape, np.nan)  # NaN before a session's first frame
        self._sessions = self._sessions_now()

    def after_frame(self) -> RowRewards:
        before, self._sessions = self._sessions, self._sessions_now()
        changed, utility = self._sessions != before, self.simulator.results.per_user[:, UTILITY]
        ended = changed & (before != 0)
        change = np.where(np.isnan(self._last_utility), 0.0, utility - self._last_utility)
        self._last_utility = np.where(changed, np.nan, utility)
        rewards = utility + self._memory * (change - utility * ended) - self._prices
        return RowRewards(utility, self._prices, rewards, ended)

    def _sessions_now(self) -> Ints:
        state = self.simulator.scheduler_state
        sessions: Ints = state.flows["session"] * state.users["active"]
        return sessions
