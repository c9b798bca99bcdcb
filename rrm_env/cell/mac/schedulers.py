"""The schedulers that a scenario can name, for the tasks in which the agent does not choose the users.

Each decides as the baseline of its name does with default parameters.
"""

import math
from typing import get_args

import numpy as np

from rrm_env.cell.mac.grants import (
    free_units,
    grant_what_is_free,
    log_throughput,
    relative_weights,
    take_turns,
)
from rrm_env.cell.phy.link import subchannel_bps
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Floats, Record, Records, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.radio import NamedScheduler

SCHEDULERS: tuple[str, ...] = get_args(NamedScheduler)
ROUND_ROBIN, PF, MAX_RATE, MLWDF = range(4)

BUDGET_S = 0.1  # the delay budget where no user has a deadline


@kernel
def schedule_cell(config: Config, scheduler: int, state: SchedulerState, b: int, grants: Grants) -> None:
    """Grant all that is free in cell b to its users, at equal power. Its shares must have been cleared."""
    setup, users, share = config.setup[0], state.users[b], grants.share[b]
    schedule_users(
        config, scheduler, 0, len(users), state, b, users, free_units(setup.units, state.free[b]), share
    )
    equal_power(setup, state.cells[b], users, share, grants.power[b])


@kernel
def schedule_users(
    config: Config,
    scheduler: int,
    first: int,
    end: int,
    state: SchedulerState,
    b: int,
    all_users: Records,
    free: Floats,
    share: Floats,
) -> None:
    """Grant what is `free` in cell b, (N,) in units, to the users from `first` up to `end`."""
    setup, users, snr = config.setup[0], all_users[first:end], state.snr[b, first:end]
    if scheduler == ROUND_ROBIN:
        _round_robin(setup, users, snr, state.cells[b].frame, free, share[first:end])
        return
    profiles, has_deadlines = config.profiles[first:end], False
    for k in range(len(users)):
        has_deadlines |= profiles[k].deadline > 0
    log_weights, weights = np.zeros(len(users)), np.empty(len(users))
    equal_bps = setup.symbols_hz * setup.subchannels / len(all_users)
    for k in range(len(users)):
        if users[k].queue <= 0.0:
            continue
        is_covered = profiles[k].deadline > 0 if has_deadlines else not profiles[k].full_buffer
        if scheduler == MLWDF and is_covered:
            efficiency = math.log2(1.0 + state.mean_snr[b, first + k] * setup.equal_w) + 1e-9
            log_budget = math.log(profiles[k].deadline or BUDGET_S / setup.frame_s)
            log_weights[k] = math.log((state.flows[b, first + k].hol_delay + 1) / efficiency) - log_budget
        else:  # under max-rate, the average throughput only breaks ties
            exponent = 1e-5 if scheduler == MAX_RATE else 1.0
            log_weights[k] = -exponent * log_throughput(users[k], equal_bps)
    relative_weights(users, log_weights, weights)
    grant_what_is_free(setup, users, snr, weights, True, 0.0, free, share[first:end])


@kernel
def _round_robin(
    setup: Record, users: Records, snr: Singles, frame: int, free: Floats, share: Floats
) -> None:
    rate, needed = np.empty((len(users), len(free))), np.empty(len(users))
    for k in range(len(users)):
        needed[k] = users[k].queue / setup.frame_s
        for n in range(len(free)):
            rate[k, n] = (
                subchannel_bps(setup, users[k], snr[k], n) if free[n] > 0.0 and needed[k] > 0.0 else 0.0
            )
    take_turns(rate, needed, setup.units, frame, free, share)
