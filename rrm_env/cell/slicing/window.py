"""Plays the frames of one decision about slices in compiled code, and counts what each slice achieves."""

from typing import NamedTuple

import numpy as np

from rrm_env.cell.frame import run_frame
from rrm_env.cell.mac.grants import grant_parts
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.phy.power import equal_power
from rrm_env.cell.slicing.schedulers import SCHEDULERS, SLICE, schedule_slices
from rrm_env.cell.state import (
    ARRIVED,
    BACKLOG,
    DROPPED,
    SERVED,
    UTILITY,
    Config,
    FrameResults,
    Grants,
    Queues,
    SchedulerState,
)
from rrm_env.numerics.arrays import Floats, Record, Records, record_type
from rrm_env.numerics.jit import inline, kernel, leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.world import WorldArrays

_LEAST_EFFICIENCY = 0.15  # that of the lowest MCS. It keeps the demand of a user in outage finite.

# What the next call of `run_frames` does
PLAN = record_type(
    frames=np.int64,
    scheduled=np.bool_,  # whether the slices' schedulers fill the grants. Otherwise they hold an Allocation.
    lend=np.bool_,
    decision_frames=np.int64,
)

# One slice's counters
COUNTERS = record_type(
    frames=float,  # this field and those down to `violations` are sums over the frames of one step
    arrived=float,  # bits
    served=float,
    dropped=float,
    share=float,  # fractions of the band
    use=float,
    demand=float,
    user_frames=float,
    violations=float,  # user-frames below the utility's target
    longest_delay=float,  # in frames
    users=float,  # this field and those below describe the moment after the step
    efficiency=float,  # summed over the users
    backlog=float,
    backlog_demand=float,
)


class Window(NamedTuple):
    """The split of the present step, and its results so far."""

    parts: Floats  # (cells, S): each slice's fraction of the band, before rounding
    counters: Records  # (cells, S) of COUNTERS
    sums: FrameResults  # over the frames, except for the backlog, which is the last


def slices_of(scenario: Scenario) -> Records:
    """(S,) of SLICE."""
    ends = np.cumsum([group.users for group in scenario.groups])
    rows = [
        (end - group.users, end, SCHEDULERS.index(group.scheduler or scenario.slicing.scheduler))
        for group, end in zip(scenario.groups, ends, strict=True)
    ]
    return np.array(rows, SLICE)


@kernel
def run_frames(
    config: Config,
    slices: Records,
    plans: Records,
    state: SchedulerState,
    queues: Queues | None,
    now: WorldArrays,
    ahead: WorldArrays,
    grants: Grants,
    results: FrameResults,
    scratch: Floats,
    window: Window,
) -> None:
    """Play the frames of `plans[0]`, which `ahead` must hold, and add them to the `window`."""
    setup, plan, cells = config.setup[0], plans[0], len(state.cells)
    owned, counts = np.zeros((cells, len(slices), setup.subchannels)), np.empty(len(slices))
    for b in range(cells if plan.scheduled else 0):
        grant_parts(setup, window.parts[b], counts, owned[b])
    for _ in range(plan.frames):
        for b in range(cells):
            if plan.scheduled:
                schedule_slices(config, slices, plan.lend, state, b, owned[b], grants.share[b])
                equal_power(setup, state.cells[b], state.users[b], grants.share[b], grants.power[b])
            _count_before(config, slices, state, b, owned[b], grants.share[b], window.counters[b])
        run_frame(config, state.cells, state.users, None, queues, now, ahead, grants, results, scratch)
        for b in range(cells):
            _count_after(config, slices, results, b, window)
    for b in range(cells):
        _describe(setup, slices, plan.decision_frames, state, b, window.counters[b])


@leaf
def _count_before(
    config: Config,
    slices: Records,
    state: SchedulerState,
    b: int,
    owned: Floats,
    share: Floats,
    counters: Records,
) -> None:
    """Count who is present in the frame that is about to be played, and what they have and need."""
    setup = config.setup[0]
    for s in range(len(slices)):
        own = counters[s]
        own.frames += 1
        own.share += _total(owned[s]) / setup.subchannels
        for k in range(slices[s].first, slices[s].end):
            user, flow = state.users[b, k], state.flows[b, k]
            own.user_frames += user.active
            own.use += _total(share[k]) / setup.subchannels
            own.longest_delay = max(own.longest_delay, flow.hol_delay * user.active)
            if config.profiles[k].full_buffer:
                own.demand += user.active
            elif flow.arrived > 0.0:
                own.demand += flow.arrived / _band_bits(setup, user, state.mean_snr[b, k])


@leaf
def _count_after(config: Config, slices: Records, results: FrameResults, b: int, window: Window) -> None:
    """Add the frame that was just played."""
    frame, sums = results.per_user[b], window.sums.per_user[b]
    window.sums.reward[b] += results.reward[b]
    window.sums.power_w[b] += results.power_w[b]
    for s in range(len(slices)):
        own = window.counters[b, s]
        for k in range(slices[s].first, slices[s].end):
            for row in (UTILITY, SERVED, ARRIVED, DROPPED):
                sums[row, k] += frame[row, k]
            sums[BACKLOG, k] = frame[BACKLOG, k]
            own.arrived += frame[ARRIVED, k]
            own.served += frame[SERVED, k]
            own.dropped += frame[DROPPED, k]
            own.violations += config.profiles[k].has_target and frame[UTILITY, k] < 0.0


@leaf
def _describe(
    setup: Record, slices: Records, decision_frames: int, state: SchedulerState, b: int, counters: Records
) -> None:
    """Note each slice's users, channels and backlog as they are before the next frame."""
    symbols = setup.symbols_hz * setup.subchannels * setup.frame_s
    for s in range(len(slices)):
        own = counters[s]
        own.users, own.efficiency, own.backlog, own.backlog_demand = 0.0, 0.0, 0.0, 0.0
        for k in range(slices[s].first, slices[s].end):
            user = state.users[b, k]
            if user.active:
                bits = _band_bits(setup, user, state.mean_snr[b, k])
                own.users += 1
                own.efficiency += bits / symbols
                own.backlog += user.queue
                own.backlog_demand += 1.0 if user.queue == np.inf else user.queue / (bits * decision_frames)


@inline
def _band_bits(setup: Record, user: Record, mean_snr: float) -> float:
    """The bits that the whole band would carry to a user in one frame, at its mean SNR."""
    efficiency = max(spectral_efficiency(setup, mean_snr * setup.equal_w, user.offset), _LEAST_EFFICIENCY)
    return float(efficiency * setup.symbols_hz * setup.subchannels * setup.frame_s)


@inline
def _total(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
