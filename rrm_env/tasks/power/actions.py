"""`action="power"`: each site's transmit power on each subchannel."""

import numpy as np

from rrm_env.cell.mac.grants import grant_at_powers, relative_weights
from rrm_env.cell.report import Report
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.numerics.arrays import Array, Floats, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.numerics.vectors import scale, total_of
from rrm_env.tasks.base.modes import ActionMode, Decoder, Scheduler


class PowerMode(ActionMode):
    """Box (N,) for each site. Subchannel n gets (1 + action[n])^2 times equal power.

    So -1 mutes a subchannel, 0 is equal power, and 1 is four times that. If the sum exceeds the budget, all
    are scaled down. At those powers, the largest marginal utility x reported rate is served first.
    """

    outputs = "row"

    @property
    def size(self) -> int:
        return self.scenario.cell.subchannels

    @property
    def decoder(self) -> Decoder:
        return decode_power

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """The scheduler's powers. A subchannel that it leaves idle gets equal power, if it sets none."""
        allocation = scheduler.decide(report)
        if allocation.power is None:
            return np.zeros((report.cells, self.size), np.float32)
        return self.of_watts((allocation.share * allocation.power).sum(axis=1))

    def of_watts(self, watts: Floats) -> Singles:
        """The action that comes nearest to these watts on each subchannel."""
        action: Singles = (
            (np.sqrt(watts / self.scenario.cell.equal_power_w) - 1).clip(max=1).astype(np.float32)
        )
        return action


@kernel
def decode_power(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `PowerMode`."""
    setup, watts, log_weights = config.setup[0], np.empty(action.shape[1]), np.empty(state.users.shape)
    log_marginals_per_bps(config.setup, config.profiles, config.tables, state.users, state.flows, log_weights)
    for b in range(len(action)):
        cell, users, weights = state.cells[b], state.users[b], scratch[b, 0]
        for n in range(len(watts)):
            watts[n] = setup.equal_w * (1.0 + min(max(action[b, n], -1.0), 1.0)) ** 2
        if total_of(watts) > cell.credit:
            scale(watts, cell.credit / total_of(watts))
        relative_weights(users, log_weights[b], weights)
        grant_at_powers(
            setup, cell, users, state.snr[b], state.free[b], weights, watts, grants.share[b], grants.power[b]
        )
