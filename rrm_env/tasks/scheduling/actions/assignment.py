"""`action="assignment"`: a user for each subchannel."""

import numpy as np

from rrm_env.cell.mac.grants import grant_owners, relative_weights, usable_snr
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.report import Report
from rrm_env.cell.state import OF_RATE, Config, Grants, SchedulerState
from rrm_env.cell.utility.marginal import log_marginal
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.vectors import clear
from rrm_env.numerics.waterfill import water_fill
from rrm_env.tasks.base.modes import Decoder, DiscreteMode, Scheduler, water_fills


class AssignmentMode(DiscreteMode):
    """MultiDiscrete (N,). Subchannel n goes whole to user action[n], and is idle if that user has no data.

    Where the cell lets a scheduler set power, it water-fills with the marginal utilities as weights.
    """

    outputs = "link"

    @property
    def size(self) -> int:
        return self.scenario.cell.subchannels

    @property
    def decoder(self) -> Decoder:
        return decode_assignment_with_power if water_fills(self.scenario) else decode_assignment

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        return np.asarray(scheduler.decide(report).share.argmax(axis=1))


@leaf
def decode_assignment(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `AssignmentMode` at equal power."""
    for b in range(len(action)):
        clear(grants.share[b])
        for n in range(action.shape[1]):
            k = int(action[b, n])
            grants.share[b, k, n] = state.users[b, k].queue > 0.0
        equal_power(config.setup[0], state.cells[b], state.users[b], grants.share[b], grants.power[b])


@kernel
def decode_assignment_with_power(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `AssignmentMode` with water-filling. A utility of the frame's rate has weight 1."""
    setup, watts = config.setup[0], np.zeros(action.shape[1])
    for b in range(len(action)):
        users, log_weights, weights = state.users[b], scratch[b, 0], scratch[b, 1]
        for k in range(len(users)):
            profile, user = config.profiles[k], users[k]
            log_weights[k] = (
                0.0 if profile.of == OF_RATE else log_marginal(profile, config.tables, user, user.level)
            )
        relative_weights(users, log_weights, weights)
        owner = action[b].astype(np.int64)
        water_fill(
            usable_snr(setup, users, state.snr[b], state.free[b]), weights, owner, setup.power_w, watts
        )
        grant_owners(setup, state.cells[b], users, owner, watts, grants.share[b], grants.power[b])
