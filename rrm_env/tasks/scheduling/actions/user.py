"""`action="user"`: the one user to serve first, as DQN and other discrete algorithms need."""

import numpy as np

from rrm_env.cell.mac.grants import grant_by_weight, log_throughput, relative_weights
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.report import Report
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.numerics.jit import kernel
from rrm_env.tasks.base.modes import Decoder, OneChoiceMode, Scheduler

_FIRST = 200.0  # a log weight that no proportional fair metric comes near


class UserMode(OneChoiceMode):
    """Discrete (K). The chosen user takes its best subchannels until its queue is empty or the frame is full.

    The rest of the frame goes to the other users by proportional fairness. So does all of it, if the chosen
    user has no data. Power is equal.
    """

    outputs = "row"

    @property
    def decoder(self) -> Decoder:
        return decode_user

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """The user whom the scheduler serves first: that of the largest weight x rate on any subchannel."""
        log_metrics = scheduler.log_weights(report).clip(min=-1e300) + np.log(
            report.rate.max(axis=2) + 1e-300
        )
        return np.asarray(np.where(report.queue > 0, log_metrics, -np.inf).argmax(axis=1))


@kernel
def decode_user(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `UserMode`."""
    setup = config.setup[0]
    for b in range(len(action)):
        users, log_weights, weights = state.users[b], scratch[b, 0], scratch[b, 1]
        equal_bps = setup.symbols_hz * setup.subchannels / len(users)
        for k in range(len(users)):
            log_weights[k] = -log_throughput(users[k], equal_bps)
        log_weights[int(action[b, 0])] = _FIRST
        relative_weights(users, log_weights, weights)
        grant_by_weight(setup, users, state.snr[b], state.free[b], weights, True, grants.share[b])
        equal_power(setup, state.cells[b], users, grants.share[b], grants.power[b])
