"""The stage between two frames that takes each user through its phases, which `state.py` describes."""

import math

from rrm_env.cell.handover.measurements import (
    accumulate,
    complete_measurement,
    measure_first_frame,
    monitor_link,
    reported_cell,
    strongest_cell,
    wideband_sinr,
)
from rrm_env.cell.handover.state import (
    CONNECTED,
    EXECUTING,
    LOGGED,
    NEVER,
    OUTAGE,
    PREPARING,
    Handovers,
)
from rrm_env.cell.handover.transfer import Slots, transfer
from rrm_env.cell.state import Coupling
from rrm_env.numerics.arrays import Ints, Record, Records
from rrm_env.numerics.jit import inline, leaf


@leaf
def begin_handovers(setups: Records, coupling: Coupling, state: Handovers) -> None:
    """Connect each user, with the first frame as its first measurement. The arrays must be cleared."""
    setup = setups[0]
    measure_first_frame(setup, coupling, state)
    for env in range(len(state.ues)):
        for k in range(state.ues.shape[1]):
            _connect(setup, coupling, state, env, k, 0, -1)


@leaf
def hand_over(
    setups: Records, timings: Records, cells: Records, slots: Slots, coupling: Coupling, state: Handovers
) -> None:
    """The stage between two frames. It sees the next frame's gains, and what the cells sent in the last."""
    setup, timing, frame = setups[0], timings[0], cells[0].frame
    _count_frame(setup, slots.users, coupling.sectors.serving, state)
    accumulate(coupling, state.measured)
    if frame % timing.measurement == 0:
        complete_measurement(setup, timing, cells, coupling.sectors.serving, state, frame)
    for env in range(len(state.ues)):
        for k in range(state.ues.shape[1]):
            ue, first = state.ues[env, k], env * setup.sites
            if slots.users[first + coupling.sectors.serving[env, k], k].active:
                _advance(setup, timing, slots, coupling, state, env, k, frame)
            elif frame % timing.measurement == 0:  # Between its sessions, a user camps on the strongest cell.
                _move(setup, slots, coupling, state, env, k, strongest_cell(setup, state, env, k), frame)
                _connect(setup, coupling, state, env, k, frame, -1)
            user = slots.users[first + coupling.sectors.serving[env, k], k]
            if ue.phase >= EXECUTING:
                user.queue = 0.0
            elif slots.queues.flows.shape[1] == 0 and user.active:  # Without queues, nothing else sets this.
                user.queue = math.inf


@inline
def prepare(timing: Record, ue: Record, target: int, frame: int) -> None:
    """Begin a connected user's handover to a cell of its network."""
    ue.phase, ue.target, ue.due = PREPARING, target, frame + timing.preparation


@inline
def _advance(
    setup: Record,
    timing: Record,
    slots: Slots,
    coupling: Coupling,
    state: Handovers,
    env: int,
    k: int,
    frame: int,
) -> None:
    """Take one user through every change of phase that is due."""
    ue, serving, first = state.ues[env, k], coupling.sectors.serving[env], env * setup.sites
    if ue.phase <= PREPARING:
        if frame % timing.sample == 0:
            monitor_link(timing, ue, state.samples[env, k], wideband_sinr(setup, coupling, env, k), frame)
        if frame >= ue.t310:
            in_handover = ue.phase == PREPARING or ue.entered != NEVER
            _fail(timing, ue, state.counts[first + serving[k]], in_handover, frame)
    if ue.phase == CONNECTED and frame - state.triggers[env].frames >= ue.entered:
        prepare(timing, ue, reported_cell(setup, state, env, k, frame), frame)
    if ue.phase == PREPARING and frame >= ue.due:
        if ue.t310 != NEVER:  # The link is too poor to carry the command.
            _fail(timing, ue, state.counts[first + serving[k]], True, frame)
        else:
            ue.phase, ue.due, ue.origin = EXECUTING, frame + timing.interruption, serving[k]
            _move(setup, slots, coupling, state, env, k, ue.target, frame)
    if ue.phase == EXECUTING and frame >= ue.due:
        counts = state.counts[first + ue.origin]
        if wideband_sinr(setup, coupling, env, k) < timing.q_out:
            _fail(timing, ue, counts, True, frame)
        else:
            counts.handovers += 1
            counts.ping_pongs += serving[k] == ue.last_cell and frame - ue.joined < timing.ping_pong
            _connect(setup, coupling, state, env, k, frame, ue.origin)
    if ue.phase == OUTAGE and frame >= ue.due:
        _move(setup, slots, coupling, state, env, k, strongest_cell(setup, state, env, k), frame)
        _connect(setup, coupling, state, env, k, frame, -1)


@inline
def _fail(timing: Record, ue: Record, counts: Record, in_handover: bool, frame: int) -> None:
    counts.failures += 1
    counts.handover_failures += in_handover
    ue.phase, ue.due, ue.t310 = OUTAGE, frame + timing.outage, NEVER


@leaf
def _move(
    setup: Record, slots: Slots, coupling: Coupling, state: Handovers, env: int, k: int, cell: int, frame: int
) -> None:
    """Make a cell of the network the user's serving cell."""
    ue, old, first = state.ues[env, k], coupling.sectors.serving[env, k], env * setup.sites
    if cell != old or ue.phase == OUTAGE:
        place, ue.changes = ue.changes % LOGGED, ue.changes + 1
        ue.change_frames[place], ue.change_cells[place] = frame, old
        ue.change_failed[place] = ue.phase == OUTAGE
    if cell != old:
        transfer(slots, first + old, first + cell, k)
        coupling.sectors.serving[env, k] = cell


@leaf
def _connect(
    setup: Record, coupling: Coupling, state: Handovers, env: int, k: int, frame: int, last_cell: int
) -> None:
    """Start a user afresh in its serving cell."""
    ue = state.ues[env, k]
    ue.phase, ue.joined, ue.last_cell, ue.entered, ue.t310 = CONNECTED, frame, last_cell, NEVER, NEVER
    ue.sinr = wideband_sinr(setup, coupling, env, k)
    for i in range(state.samples.shape[2]):
        state.samples[env, k, i] = ue.sinr
    for b in range(env * setup.sites, (env + 1) * setup.sites):
        state.measured.entered[b, k] = NEVER


@leaf
def _count_frame(setup: Record, users: Records, serving: Ints, state: Handovers) -> None:
    for env in range(len(serving)):
        counts, total, squares = state.counts[env * setup.sites : (env + 1) * setup.sites], 0.0, 0.0
        for own in counts:
            own.users, own.earlier_handovers, own.earlier_failures = 0.0, own.handovers, own.failures
        for k in range(serving.shape[1]):
            if users[env * setup.sites + serving[env, k], k].active:
                counts[serving[env, k]].users += 1
                counts[serving[env, k]].interrupted_frames += state.ues[env, k].phase >= EXECUTING
        for own in counts:
            own.user_frames += own.users
            total, squares = total + own.users, squares + own.users**2
        for own in counts:
            own.balance += total**2 / (setup.sites * squares) if total > 0.0 else 1.0
