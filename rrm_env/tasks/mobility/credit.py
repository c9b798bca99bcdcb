"""Per-user rewards for association: each user's utility, less what its airtime costs the rest of its cell."""

import math

import numpy as np

from rrm_env.cell.state import UTILITY, Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.vectors import total_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.credit import Credit, RowRewards, utility_unit
from rrm_env.tasks.mobility.status import weight_of

_FACTOR = 0.1  # with it, a return over ten steps is a few units
_MOST_SHARE = 0.9  # keeps a price finite


class AssociationCredit(Credit):
    """A user's price is what the others of its cell would gain from its share of the frame.

    For log utilities and equal shares, utility less price is exactly what the user adds to its cell's reward.
    """

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        simulator = self.simulator
        assert simulator.coupling is not None
        serving = simulator.coupling.sectors.serving
        self._prices, self._sessions = np.zeros(serving.shape), np.zeros(serving.shape, np.int64)
        self.unit, self.factor = utility_unit(simulator.scenario, simulator.config), _FACTOR
        scratch = np.zeros(len(simulator.cells)), np.zeros(serving.shape)
        arrays = simulator.scheduler_state, simulator.grants, serving, *scratch, self._prices
        self.stage = simulator.bind(_price_airtime, (simulator.config,), arrays)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        if scenario.action != "association":
            return f"action='association', not '{scenario.action}'"
        if scenario.penalty is not None:
            return "a scenario with no penalty, because that belongs to the cells here"
        return super().unmet_need(scenario)

    def reset(self) -> None:
        self._sessions = self._sessions_now()

    def after_frame(self) -> RowRewards:
        simulator, before = self.simulator, self._sessions
        self._sessions = self._sessions_now()
        utility = simulator.layout.sum_of_sites(simulator.results.per_user[:, UTILITY])
        ended = (self._sessions != before) & (before != 0)
        return RowRewards(utility, self._prices, utility - self._prices, ended)

    def _sessions_now(self) -> Ints:
        simulator, state = self.simulator, self.simulator.scheduler_state
        if not simulator.scenario.has_sessions:
            return self._sessions
        return simulator.layout.sum_of_sites(state.flows["session"] * state.users["active"])


@leaf
def _price_airtime(
    config: Config,
    state: SchedulerState,
    grants: Grants,
    serving: Ints,
    of_cells: Floats,
    weights: Floats,
    prices: Floats,
) -> None:
    """Fill `prices`, (envs, K). `of_cells`, (cells,), and `weights` are scratch."""
    setup = config.setup[0]
    for b in range(len(of_cells)):
        of_cells[b] = 0.0
    for env in range(len(serving)):
        for k in range(serving.shape[1]):
            b = env * setup.sites + serving[env, k]
            user = state.users[b, k]
            weights[env, k] = weight_of(config, user, state.flows[b, k], k) if user.queue > 0.0 else 0.0
            of_cells[b] += weights[env, k]
        for k in range(serving.shape[1]):
            b = env * setup.sites + serving[env, k]
            share = min(total_of(grants.share[b, k]) / setup.subchannels, _MOST_SHARE)
            prices[env, k] = -math.log1p(-share) * max(of_cells[b] - weights[env, k], 0.0)
