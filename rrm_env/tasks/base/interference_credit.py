"""What each transmission of a site gains, and the interference price: what it costs the adjacent sites.

The network's reward adds up the random variation of all sites, and one site's power on one subchannel hardly
moves it. A site's own reward would make it ignore its neighbours. Its value (weighted rate) less its
interference price is a difference reward: it follows the site's action, and serves the network's interest.
"""

import math

import numpy as np

from rrm_env.cell.phy.interference import add_up_interference, granted_w
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.state import OF_ON_TIME, Config, Coupling, Grants, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.numerics.arrays import Floats, Record, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import clear
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.credit import Credit, RowRewards, utility_unit

# A starved user's marginal utility has no limit, so one bit per symbol is worth at most so many usual values.
_MOST_UNITS = 100.0


class InterferenceCredit(Credit):
    """A reward for each subchannel of each site, in any task that runs on several sites.

    A value is a marginal utility before the frame x a rate, so it counts at once all that the frame adds to a
    user's later utilities. The price is the value that the six adjacent sites would have gained in silence.
    """

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        simulator, scenario = self.simulator, self.simulator.scenario
        shape = len(simulator.cells), scenario.cell.subchannels
        self._values, self._prices, self._ended = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
        self.unit = utility_unit(scenario, simulator.config) * scenario.users / scenario.cell.subchannels
        shared = simulator.config, math.log(_MOST_UNITS * self.unit / scenario.symbols_hz)
        inputs = simulator.scheduler_state, simulator.world.now.snr, simulator.coupling, simulator.grants
        outputs = np.zeros(simulator.users.shape), self._values, self._prices
        self.stage = simulator.bind(values_and_prices, shared, (*inputs, *outputs))

    def after_frame(self) -> RowRewards:
        return RowRewards(self._values, self._prices, self._values - self._prices, self._ended)


def difference_rewards(rows: RowRewards, deduction: Floats | float) -> Floats:
    """(cells,) the value of all that each site sent, less its interference price and its `deduction`."""
    rewards: Floats = rows.rewards.sum(axis=1) - deduction
    return rewards


def check_difference_rewards(scenario: Scenario) -> None:
    """Raise a ValueError unless the sites' values less their prices stand for the scenario's reward."""
    if callable(scenario.reward):
        raise ValueError(
            "value and harm are parts of the sum of utilities, and say nothing of a reward function; "
            "learn from agent_reward='network' or 'own', or in a recipe from signal='reward'"
        )


@leaf
def values_and_prices(
    config: Config,
    most_log_weight: float,
    state: SchedulerState,
    snr: Singles,
    coupling: Coupling,
    grants: Grants,
    log_weights: Floats,
    values: Floats,
    prices: Floats,
) -> None:
    """Fill `values` and `prices`, (cells, N). `snr` is the true one, and `log_weights` is scratch."""
    setup = config.setup[0]
    log_marginals_per_bps(config.setup, config.profiles, config.tables, state.users, state.flows, log_weights)
    add_up_interference(setup, state.users, grants, coupling)
    clear(values)
    clear(prices)
    for b in range(len(values)):
        for k in range(state.users.shape[1]):
            user, share, received = state.users[b, k], grants.share[b, k], coupling.received[b, k]
            granted_bps = 0.0
            for n in range(setup.subchannels):
                if share[n] > 0.0:
                    signal = snr[b, k, n] * granted_w(setup, grants, b, k, n)
                    granted_bps += _rate(setup, user, share[n], signal, received[n])
            wanted_bps, on_time = user.queue / setup.frame_s, config.profiles[k].of == OF_ON_TIME
            weight = math.exp(log_weights[b, k] if on_time else min(log_weights[b, k], most_log_weight))
            for n in range(setup.subchannels):
                if wanted_bps > 0.0 and share[n] > 0.0:
                    signal = snr[b, k, n] * granted_w(setup, grants, b, k, n)
                    rate = _rate(setup, user, share[n], signal, received[n])
                    values[b, n] += (
                        weight * rate * (wanted_bps / granted_bps if wanted_bps < granted_bps else 1.0)
                    )
                    for d in range(ADJACENT):
                        other = b + coupling.others[b, d]
                        its_part = coupling.cross.now[b, d, k, n] * coupling.sent_w[other, n]
                        lost = _rate(setup, user, share[n], signal, received[n] - its_part) - rate
                        prices[other, n] += weight * min(lost, max(wanted_bps - granted_bps, 0.0))


@inline
def _rate(setup: Record, user: Record, share: float, signal: float, interference: float) -> float:
    """The bit/s of a user's share of one subchannel. The powers are in units of the noise."""
    sinr = signal / (1.0 + max(interference, 0.0))
    return float(share * setup.symbols_hz * spectral_efficiency(setup, sinr, user.offset))
