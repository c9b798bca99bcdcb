"""`action="weights"`: a priority for each user, by which the cell maximises the weighted sum rate."""

import numpy as np

from rrm_env.cell.mac.grants import grant_by_weight, grant_with_power, relative_weights
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.report import Report
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Array, Floats, Record
from rrm_env.numerics.jit import inline, kernel
from rrm_env.tasks.base.modes import ActionMode, Decoder, Scheduler, water_fills


class WeightsMode(ActionMode):
    """Box (K,). User k has the weight exp(weight_range x action[k]).

    The largest weight x rate is served first, and what a user's queue cannot fill is reallocated. Where the
    cell lets a scheduler set power, users and powers are chosen together by weighted water-filling.
    """

    outputs, invariance = "row", "shift"

    @property
    def decoder(self) -> Decoder:
        return decode_weights_with_power if water_fills(self.scenario) else decode_weights

    def _scale(self) -> float:
        return self.scenario.weight_range

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """Centres the log weights in the range, or aligns their tops if they do not fit. No data gives -1."""
        log_weights, backlogged, reach = (
            scheduler.log_weights(report),
            report.queue > 0,
            self.scenario.weight_range,
        )
        counted = backlogged & np.isfinite(log_weights)
        top = np.where(counted, log_weights, -np.inf).max(axis=1, keepdims=True, initial=-1e300)
        bottom = np.where(counted, log_weights, np.inf).min(axis=1, keepdims=True, initial=1e300)
        centre = np.maximum((top + bottom) / 2, top - reach)
        return np.clip(np.where(backlogged, (log_weights - centre) / reach, -1.0), -1, 1).astype(np.float32)


@kernel
def decode_weights(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `WeightsMode` at equal power."""
    setup = config.setup[0]
    for b in range(len(action)):
        users, log_weights, weights = state.users[b], scratch[b, 0], scratch[b, 1]
        _to_log_weights(setup, action[b], log_weights)
        relative_weights(users, log_weights, weights)
        grant_by_weight(setup, users, state.snr[b], state.free[b], weights, True, grants.share[b])
        equal_power(setup, state.cells[b], users, grants.share[b], grants.power[b])


@kernel
def decode_weights_with_power(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `WeightsMode` in a cell that water-fills."""
    setup = config.setup[0]
    for b in range(len(action)):
        users, log_weights, weights = state.users[b], scratch[b, 0], scratch[b, 1]
        _to_log_weights(setup, action[b], log_weights)
        relative_weights(users, log_weights, weights)
        grant_with_power(
            setup,
            state.cells[b],
            users,
            state.snr[b],
            state.free[b],
            weights,
            grants.share[b],
            grants.power[b],
        )


@inline
def _to_log_weights(setup: Record, action: Floats, log_weights: Floats) -> None:
    for k in range(len(action)):
        log_weights[k] = min(max(action[k], -1.0), 1.0) * setup.weight_range
