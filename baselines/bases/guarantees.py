"""What the schedulers of real-time traffic share: guaranteed rates, memory, and strict priorities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rrm_env.baselines.bases.groups import deadline_frames
from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.needs import finite_queues
from rrm_env.baselines.policy import Policy
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.mac.grants import free_units, grant_what_is_free, relative_weights
from rrm_env.cell.phy.transport_block import block_bits
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.numerics.arrays import Array, Bools, Floats, Records, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.logs import with_packets_read
from rrm_env.world.traffic import mean_rate_bps


def offered_bps(scenario: Scenario) -> Floats:
    """(K,) each user's mean arrival rate, as its QoS profile would state it; 0 for a full buffer."""
    rates = [mean_rate_bps(with_packets_read(group)) for group in scenario.groups]
    return np.repeat(rates, [group.users for group in scenario.groups])


class TieredPolicy(PriorityPolicy):
    """Serves tiers of users in strict order, and the users of one tier by weight x rate.

    A subclass implements `priorities`, and any of `tiers`, `quotas`, `least_metric` and `remember`.

    Attributes:
        real_time: (K,) the users with a deadline, or if there are none, those with finite queues.
        offered_bps: (K,) their mean arrival rates, and 0 for the others.
    """

    needs = (finite_queues,)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        queued = np.array([group.traffic.kind != "full" for group in scenario.members])
        timed = deadline_frames(scenario) > 0
        self.real_time = timed if timed.any() else queued
        self.offered_bps = offered_bps(scenario) * self.real_time
        self._last: Report | None = None

    def tiers(self, report: Report) -> Array:
        """(cells, K): each user's tier in this frame. A higher tier is served first."""
        return np.zeros(report.queue.shape)

    def quotas(self, report: Report) -> Floats:
        """(cells, K): the most bits that a user gets in its tier. It gets more only after all others."""
        return report.queue

    def least_metric(self) -> float:
        """A subchannel stays unused unless some user's weight x bit/s on it is above this."""
        return 0.0

    def remember(self, report: Report, last: Report | None) -> None:
        """Update the policy's memory, once a frame. `last` is the previous report, or None at the start."""

    def reset(self, seeds: Sequence[int]) -> None:
        self._last = None

    def decide(self, report: Report) -> Allocation:
        last = self._last
        if last is None or report.frame == 0 or report.frame < last.frame or report.cells != last.cells:
            self.remember(report, None)
        elif report.frame > last.frame:
            self.remember(report, last)
        self._last, (config, state) = report, kernel_inputs(report)
        share = np.zeros((*state.users.shape, self.scenario.cell.subchannels))
        ranks = self.tiers(report).astype(float), self._biased_priorities(report), self.quotas(report)
        _grant_in_tiers(config.setup, state.users, state.snr, state.free, *ranks, self.least_metric(), share)
        return Allocation(share)

    def log_weights(self, report: Report) -> Floats:
        return Policy.log_weights(self, report)

    def acts_exactly(self, scenario: Scenario) -> bool:
        return Policy.acts_exactly(self, scenario)


@kernel
def _grant_in_tiers(
    setups: Records,
    all_users: Records,
    snr: Singles,
    is_free: Bools,
    tiers: Floats,
    log_weights: Floats,
    quotas: Floats,
    least_metric: float,
    share: Floats,
) -> None:
    setup, weights, equal_power = setups[0], np.empty(all_users.shape[1]), np.empty(0)
    for b in range(len(all_users)):
        users, free = all_users[b].copy(), free_units(setup.units, is_free[b])
        tier = np.inf
        while tier > -np.inf:
            above, tier = tier, -np.inf
            for k in range(len(users)):
                if all_users[b, k].queue > 0.0 and tier < tiers[b, k] < above:
                    tier = tiers[b, k]
            top = -np.inf
            for k in range(len(users)):
                queue, own = all_users[b, k].queue, share[b, k]
                if tier > -np.inf:
                    users[k].queue = min(queue, quotas[b, k]) if tiers[b, k] == tier else 0.0
                elif quotas[b, k] < queue:  # a last pass, for what lies beyond the quotas
                    users[k].queue = queue - block_bits(
                        setup, snr[b, k], users[k].offset, own, equal_power, own.sum()
                    )
                else:
                    users[k].queue = 0.0
                top = max(top, log_weights[b, k]) if users[k].queue > 0.0 else top
            relative_weights(users, log_weights[b], weights)
            least = least_metric * np.exp(-top) if least_metric > 0.0 else 0.0
            grant_what_is_free(setup, users, snr[b], weights, True, least, free, share[b])
