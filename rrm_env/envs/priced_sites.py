"""A batch of networks that also works out what each transmission gains, and what it costs the neighbours.

The network's reward adds up the luck of all sites, and one site's power on one subchannel hardly moves it.
A site's own reward would make it send at full power everywhere. Its own gain less the harm that it does
follows its action, and adds up to the network's interest.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rrm_env.cell.phy.interference import add_up_interference, granted_w
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.state import UTILITY, Config, Coupling, Grants, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.envs.priced_batch import memory_frames, scaled_to, utility_unit
from rrm_env.envs.sites_batch import SitesBatch
from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.threads import BoundKernel
from rrm_env.numerics.vectors import clear
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario

_MOST_LOG_WEIGHT = 300.0  # so that a starved user's weight stays finite


class PricedSites(SitesBatch):
    """After each `step`, these attributes hold the frame's results, with a row for each site.

    A reset leaves them. Values are marginal utility x rate, with the marginal utilities before the frame.

    Attributes:
        values: (rows, N): the value of what the site sent on each subchannel.
        prices: (rows, N): the harm that this did: the value that the six adjacent sites' transmissions would
            have gained without it.
        lasting_rewards: (rows,): the site's reward + `memory_frames` x the change of its users' utilities,
            which counts at once what a frame adds to their later utilities, as the harm does.
    """

    def __init__(self, scenario: Scenario, cells: int | None = None, threads: int = 1) -> None:
        super().__init__(scenario, cells, threads)
        simulator, shape = self.simulator, self.coupling.sent_w.shape
        self.values, self.prices, self.lasting_rewards = np.zeros(shape), np.zeros(shape), np.zeros(shape[0])
        self.sessions_ended = np.zeros(shape, bool)  # no subchannel ever leaves
        self._memory = memory_frames(scenario) * (scenario.reward == "sum")
        self._last_utility = np.full(simulator.users.shape, np.nan)  # NaN where no user earned it
        self._unit = utility_unit(scenario, simulator.config) * scenario.users / scenario.cell.subchannels
        inputs = simulator.scheduler_state, simulator.world.now.snr, self.coupling, simulator.grants
        outputs = np.zeros(simulator.users.shape), self.values, self.prices
        self._price = BoundKernel(value_and_harm, (simulator.config,), (*inputs, *outputs), simulator.threads)

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        super().reset(seeds, options)
        self._last_utility[:] = np.nan

    def step(self, action: Any) -> None:
        active = self.simulator.users["active"].copy()
        super().step(action)
        results = self.simulator.results
        utility = np.where(active, results.per_user[:, UTILITY], np.nan)
        self.lasting_rewards = results.reward + np.nansum(
            (utility - self._last_utility) * self._memory, axis=1
        )
        self._last_utility = utility

    def rewards_less_harm(self) -> Floats:
        """(rows,) each site's lasting reward, less the harm that it did."""
        rewards: Floats = self.lasting_rewards - self.prices.sum(axis=1)
        return rewards

    def scaled_rewards(self) -> Singles:
        """(rows, N) each subchannel's value less its harm, at a size that suits a value function."""
        return scaled_to(self._unit, self.values - self.prices)

    def _step_cells(self, thread: int) -> None:
        """The harm follows from the grants and from the state before the frame."""
        if self._needs_decoding:
            self._decode.on_thread[thread]()
        for stage in (self._price, self.simulator.run_frame, self._observe):
            stage.on_thread[thread]()


@leaf
def value_and_harm(
    config: Config,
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
            user, weight = state.users[b, k], math.exp(min(log_weights[b, k], _MOST_LOG_WEIGHT))
            for n in range(setup.subchannels if user.queue > 0.0 else 0):
                if grants.share[b, k, n] > 0.0:
                    per_bit = weight * grants.share[b, k, n] * setup.symbols_hz  # for one bit per symbol
                    signal, noise = (
                        snr[b, k, n] * granted_w(setup, grants, b, k, n),
                        1.0 + coupling.received[b, k, n],
                    )
                    value = per_bit * spectral_efficiency(setup, signal / noise, user.offset)
                    values[b, n] += value
                    for d in range(ADJACENT):
                        other = b + coupling.others[b, d]
                        rest = max(noise - coupling.cross.now[b, d, k, n] * coupling.sent_w[other, n], 1.0)
                        harm[other, n] += (
                            per_bit * spectral_efficiency(setup, signal / rest, user.offset) - value
                        )
