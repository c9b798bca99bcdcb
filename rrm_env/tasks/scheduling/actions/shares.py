"""`action="shares"`: each user's part of the frame."""

import numpy as np

from rrm_env.cell.mac.grants import grant_parts
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.report import Report
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.numerics.jit import leaf
from rrm_env.tasks.base.modes import ActionMode, Decoder, Scheduler, from_fractions, to_fraction


class SharesMode(ActionMode):
    """Box (K,). The fractions (action + 1) / 2 are scaled to sum to 1, and rounded to the cell's grain.

    Power is equal. An action of all -1 leaves the frame idle.
    """

    outputs, invariance = "row", "scale"

    @property
    def decoder(self) -> Decoder:
        return decode_shares

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        parts = scheduler.decide(report).share.sum(axis=2)
        return from_fractions(parts / np.maximum(parts.max(axis=1, keepdims=True), 1e-300))


@leaf
def decode_shares(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `SharesMode`."""
    setup = config.setup[0]
    for b in range(len(action)):
        users, parts, counts, total = state.users[b], scratch[b, 0], scratch[b, 1], 0.0
        for k in range(len(parts)):
            parts[k] = to_fraction(action[b, k]) if users[k].active else 0.0
            total += parts[k]
        if total > 0.0:
            for k in range(len(parts)):
                parts[k] /= total
        grant_parts(setup, state.free[b], parts, counts, grants.share[b])
        equal_power(setup, state.cells[b], users, grants.share[b], grants.power[b])
