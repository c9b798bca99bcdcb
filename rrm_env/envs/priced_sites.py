"""A batch of networks that also works out what each transmission gains, and what it costs the neighbours.

The network's reward adds up the random variation of all sites, and one site's power on one subchannel hardly
moves it. A site's own reward would make it ignore its neighbours. Its value (weighted rate) less its harm
(interference cost) is a difference reward: it follows the site's action, and serves the network's interest.
"""

import math

import numpy as np

from rrm_env.cell.phy.interference import add_up_interference, granted_w
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.state import OF_ON_TIME, Config, Coupling, Grants, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.envs.reward_units import scaled_to, utility_unit
from rrm_env.envs.sites_batch import SitesBatch
from rrm_env.numerics.arrays import Floats, Record, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.threads import BoundKernel
from rrm_env.numerics.vectors import clear
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario

# A starved user's marginal utility has no limit, so one bit per symbol is worth at most so many usual values.
_MOST_UNITS = 100.0


class PricedSites(SitesBatch):
    """After each `step`, these attributes hold the frame's results, with a row for each site.

    A reset leaves them. A value is a marginal utility before the frame x a rate. So it counts at once all
    that the frame adds to a user's later utilities.

    Attributes:
        values: (rows, N): the value of what the site sent on each subchannel.
        prices: (rows, N): the harm that this did: the value that the six adjacent sites' transmissions would
            have gained without it.
    """

    def __init__(self, scenario: Scenario, cells: int | None = None, threads: int = 1) -> None:
        super().__init__(scenario, cells, threads)
        simulator, shape = self.simulator, self.coupling.sent_w.shape
        self.values, self.prices = np.zeros(shape), np.zeros(shape)
        self.sessions_ended = np.zeros(shape, bool)  # no subchannel ever leaves
        self._unit = utility_unit(scenario, simulator.config) * scenario.users / scenario.cell.subchannels
        shared = simulator.config, math.log(_MOST_UNITS * self._unit / scenario.symbols_hz)
        inputs = simulator.scheduler_state, simulator.world.now.snr, self.coupling, simulator.grants
        outputs = np.zeros(simulator.users.shape), self.values, self.prices
        self._price = BoundKernel(value_and_harm, shared, (*inputs, *outputs), simulator.threads)

    def rewards_less_harm(self) -> Floats:
        """(rows,) the value of all that each site sent, less the harm that it did and any penalty."""
        rewards: Floats = (self.values - self.prices).sum(axis=1)
        return rewards if self.penalty is None else rewards - self.penalty

    def scaled_rewards(self) -> Singles:
        """(rows, N) each subchannel's value less its harm, at a size that suits a value function."""
        return scaled_to(self._unit, self.values - self.prices)

    def _step_cells(self, thread: int) -> None:
        """The harm follows from the grants and from the state before the frame."""
        if self._needs_decoding:
            self._decode.on_thread[thread]()
        for stage in (self._price, self.simulator.run_frame, self._observe):
            stage.on_thread[thread]()


def check_harm(scenario: Scenario) -> None:
    """Raise a ValueError unless `rewards_less_harm` stands for the scenario's reward."""
    if callable(scenario.reward):
        raise ValueError(
            "value and harm are parts of the sum of utilities, and say nothing of a reward function; "
            "learn from agent_reward='network' or 'own', or in a recipe from signal='reward'"
        )


@leaf
def value_and_harm(
    config: Config,
    most_log_weight: float,
    state: SchedulerState,
    snr: Singles,
    coupling: Coupling,
    grants: Grants,
    log_weights: Floats,
    values: Floats,
    harm: Floats,
) -> None:
    """Fill `values` and `harm`, (cells, N). `snr` is the true one, and `log_weights` is scratch."""
    setup = config.setup[0]
    log_marginals_per_bps(config.setup, config.profiles, config.tables, state.users, state.flows, log_weights)
    add_up_interference(setup, state.users, grants, coupling)
    clear(values)
    clear(harm)
    for b in range(len(values)):
        for k in range(state.users.shape[1]):
            user, granted_bps = state.users[b, k], 0.0
            for n in range(setup.subchannels):
                granted_bps += _rate(setup, user, snr, coupling, grants, b, k, n, 0.0)
            wanted_bps, on_time = user.queue / setup.frame_s, config.profiles[k].of == OF_ON_TIME
            weight = math.exp(log_weights[b, k] if on_time else min(log_weights[b, k], most_log_weight))
            for n in range(setup.subchannels if wanted_bps > 0.0 else 0):
                if grants.share[b, k, n] > 0.0:
                    rate = _rate(setup, user, snr, coupling, grants, b, k, n, 0.0)
                    values[b, n] += (
                        weight * rate * (wanted_bps / granted_bps if wanted_bps < granted_bps else 1.0)
                    )
                    for d in range(ADJACENT):
                        other = b + coupling.others[b, d]
                        its_part = coupling.cross.now[b, d, k, n] * coupling.sent_w[other, n]
                        lost = _rate(setup, user, snr, coupling, grants, b, k, n, its_part) - rate
                        harm[other, n] += weight * min(lost, max(wanted_bps - granted_bps, 0.0))


@inline
def _rate(
    setup: Record,
    user: Record,
    snr: Singles,
    coupling: Coupling,
    grants: Grants,
    b: int,
    k: int,
    n: int,
    spared: float,
) -> float:
    """The bit/s of a user's grant on one subchannel, if it were `spared` some of its interference."""
    if grants.share[b, k, n] == 0.0:
        return 0.0
    sinr = (
        snr[b, k, n]
        * granted_w(setup, grants, b, k, n)
        / (1.0 + max(coupling.received[b, k, n] - spared, 0.0))
    )
    return float(grants.share[b, k, n] * setup.symbols_hz * spectral_efficiency(setup, sinr, user.offset))
