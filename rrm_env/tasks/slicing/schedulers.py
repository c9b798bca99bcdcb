"""Divides the band between the slices, runs the scheduler of each, and lends what they leave unused."""

import numpy as np

from rrm_env.cell.mac.grants import free_units, grant_parts
from rrm_env.cell.mac.schedulers import SCHEDULERS, schedule_users
from rrm_env.cell.phy.link import subchannel_bps
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Floats, Records, record_type
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.vectors import clear, scale, total_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.slicing.ratios import lends, ratios_of

# A slice's users are those from `first` up to `end`. The last three fields are its `Ratios`.
SLICE = record_type(
    first=np.int64, end=np.int64, scheduler=np.int64, lends=np.bool_, dedicated=float, least=float, most=float
)


def slices_of(scenario: Scenario) -> Records:
    """(S,) of SLICE."""
    ends = np.cumsum([group.users for group in scenario.groups])
    rows = [
        (
            end - group.users,
            end,
            SCHEDULERS.index(group.scheduler or scenario.slicing.scheduler),
            lends(scenario, group),
            *ratios_of(scenario, group),
        )
        for group, end in zip(scenario.groups, ends, strict=True)
    ]
    return np.array(rows, SLICE)


@kernel
def divide_band(setups: Records, parts: Floats, owned: Floats) -> None:
    """Round the slices' `parts`, (cells, S), to each one's part of each subchannel, (cells, S, N)."""
    counts, whole_band = np.empty(parts.shape[1]), np.ones(owned.shape[2], np.bool_)
    for b in range(len(parts)):
        grant_parts(setups[0], whole_band, parts[b], counts, owned[b])


@kernel
def schedule_slices(
    config: Config, slices: Records, lend: bool, state: SchedulerState, owned: Floats, grants: Grants
) -> None:
    """Fill the grants of the next frame, at equal power. `lend` is for the band that no slice owns."""
    for b in range(len(owned)):
        _schedule_cell(config, slices, lend, state, b, owned[b], grants.share[b])
        equal_power(config.setup[0], state.cells[b], state.users[b], grants.share[b], grants.power[b])


@kernel
def _schedule_cell(
    config: Config, slices: Records, lend: bool, state: SchedulerState, b: int, owned: Floats, share: Floats
) -> None:
    """Fill the `share` of cell b, (K, N). `owned`, (S, N), is each slice's part of each subchannel."""
    setup, users = config.setup[0], state.users[b]
    units, subchannels = max(setup.units, 1), share.shape[1]
    band = units * subchannels
    free, spare = np.empty(subchannels), free_units(setup.units, state.free[b])
    used, any_lends = np.empty(len(slices)), lend
    clear(share)
    scale(spare, 1.0 if lend else 0.0)
    for s in range(len(slices)):
        for n in range(subchannels):
            free[n] = (np.rint(owned[s, n] * units) if setup.units else owned[s, n]) * state.free[b, n]
            spare[n] -= free[n] * lend
        used[s] = total_of(free)
        scheduler, first, end = slices[s].scheduler, slices[s].first, slices[s].end
        schedule_users(config, scheduler, first, end, state, b, users, free, share)
        unused = total_of(free)
        used[s] -= unused
        if slices[s].lends:
            any_lends = True
            withheld = slices[s].dedicated * band - used[s]
            if withheld > 0.0:
                _keep_at_most(setup.units, unused - withheld, free)
            for n in range(subchannels):
                spare[n] += free[n]
    if any_lends:
        waiting = users.copy()
        for k in range(len(users)):
            for n in range(subchannels):
                if share[k, n] > 0.0:
                    waiting[k].queue -= (
                        share[k, n] * subchannel_bps(setup, users[k], state.snr[b, k], n) * setup.frame_s
                    )
            if waiting[k].queue <= 1e-6:
                waiting[k].queue = 0.0
        # The slices take turns at being the first to borrow.
        for turn in range(len(slices)):
            s = (state.cells[b].frame + turn) % len(slices)
            scheduler, first, end = slices[s].scheduler, slices[s].first, slices[s].end
            if slices[s].most >= 1.0:
                schedule_users(config, scheduler, first, end, state, b, waiting, spare, share)
                continue
            for n in range(subchannels):
                free[n] = spare[n]
            _keep_at_most(setup.units, slices[s].most * band - used[s], free)
            for n in range(subchannels):
                spare[n] -= free[n]
            schedule_users(config, scheduler, first, end, state, b, waiting, free, share)
            for n in range(subchannels):
                spare[n] += free[n]


@leaf
def _keep_at_most(units: int, amount: float, free: Floats) -> None:
    """Cut `free`, (N,) in units, to a sum of `amount`: to its first units, or if fluid all in proportion."""
    left, total = max(np.rint(amount) if units else amount, 0.0), total_of(free)
    if left < total:
        for n in range(len(free)):
            if units:
                free[n] = min(free[n], left)
                left -= free[n]
            else:
                free[n] *= left / total
