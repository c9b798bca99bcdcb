"""`action="allocation"`: the time and the energy of every user on every subchannel."""

import numpy as np

from rrm_env.cell.mac.grants import round_to_units
from rrm_env.cell.phy.power import fit_power
from rrm_env.cell.report import Report
from rrm_env.cell.state import PER_FRAME, Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.modes import ActionMode, Decoder, Scheduler, from_fractions, to_fraction

PEAK_TO_AVERAGE = 4.0  # under an average budget, the action reaches this many frames' power at once


class AllocationMode(ActionMode):
    """Box (K N,), or (2 K N,) where the scheduler sets power.

    The fractions (action + 1) / 2 are the (K, N) shares, and then share x power as parts of the peak power.
    Both are scaled down to fit, and the shares are rounded to the cell's grain.
    """

    outputs = "link"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.sets_power = scenario.cell.power != "equal"

    @property
    def size(self) -> int:
        return self.scenario.users * self.scenario.cell.subchannels * (2 if self.sets_power else 1)

    @property
    def decoder(self) -> Decoder:
        return decode_allocation

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        allocation, cell = scheduler.decide(report), self.scenario.cell
        halves = [allocation.share]
        if self.sets_power:
            peak_w = cell.power_w * (1.0 if cell.power == "frame" else PEAK_TO_AVERAGE)
            power = cell.equal_power_w if allocation.power is None else allocation.power
            halves.append(allocation.share * power / peak_w)
        return from_fractions(np.concatenate(halves, axis=1).reshape(report.cells, -1))


@leaf
def decode_allocation(
    config: Config, state: SchedulerState, action: Floats, scratch: Floats, grants: Grants
) -> None:
    """The decoder of `AllocationMode`."""
    setup, (share, power) = config.setup[0], grants
    cells, users, subchannels = share.shape
    peak_w = setup.power_w * (1.0 if setup.power_rule == PER_FRAME else PEAK_TO_AVERAGE)
    for b in range(cells):
        parts, counts = scratch[b, 0], scratch[b, 1]
        for n in range(subchannels):
            total = 0.0
            for k in range(users):
                parts[k] = to_fraction(action[b, k * subchannels + n]) if state.users[b, k].active else 0.0
                total += parts[k]
            if total > 1.0:
                for k in range(users):
                    parts[k] /= total
            if setup.units > 0:
                round_to_units(parts, setup.units, counts)
            for k in range(users):
                share[b, k, n] = part = counts[k] / setup.units if setup.units > 0 else parts[k]
                if power.shape[2] > 0:
                    energy = to_fraction(action[b, (users + k) * subchannels + n]) * peak_w
                    power[b, k, n] = energy / part if part > 0.0 else 0.0
        if power.shape[2] > 0:
            fit_power(setup, state.cells[b], state.users[b], share[b], power[b])
