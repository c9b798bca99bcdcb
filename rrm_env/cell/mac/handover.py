"""Handover between the cells of a sectorised network: measurements, event A3, the procedure, and failures.

Each user is in one of four phases:

    CONNECTED   It measures all cells, and reports one when event A3 has held for the time-to-trigger.
    PREPARING   The cells prepare the handover, and the old one still serves the user.
    EXECUTING   The user has had the command. It and its buffer are in the new cell, which cannot send yet.
    OUTAGE      Its radio link or its handover has failed. In the end it rejoins the strongest cell.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.cell.mac.transfer import Slots, transfer
from rrm_env.cell.state import Coupling
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, Singles, record_type
from rrm_env.numerics.jit import inline, leaf
from rrm_env.scenario.network import Handover, in_frames
from rrm_env.scenario.scenario import Scenario

CONNECTED, PREPARING, EXECUTING, OUTAGE = range(4)
NEVER = 2**62  # a frame
LOGGED = 8  # the last changes of cell that are kept for each user, for pictures

_FILTER_S = 0.2  # the period for which the filter's coefficient is defined
_SAMPLE_S, _OUT_S, _IN_S = 0.01, 0.2, 0.1  # of radio link monitoring: its period, and its two windows
_NO_SIGNAL = 1e-30

# The scenario's table `handover`, with times in frames and SINRs linear
TIMING = record_type(
    measurement=np.int64,
    preparation=np.int64,
    interruption=np.int64,
    t310=np.int64,
    outage=np.int64,
    ping_pong=np.int64,
    sample=np.int64,  # between two samples of the serving cell's SINR
    in_samples=np.int64,  # the newest of them, whose mean is compared with q_in. All count for q_out.
    q_out=float,
    q_in=float,
)

# How a network has configured event A3. A baseline may change it.
TRIGGER = record_type(
    margin_db=float,  # the offset plus the hysteresis; inf switches the event off
    frames=np.int64,  # the time-to-trigger
    filter_weight=float,  # of the newest measurement
)

UE = record_type(
    phase=np.int64,
    due=np.int64,  # the frame in which the phase ends, unless it is CONNECTED
    target=np.int64,  # the cell for which a handover is prepared
    origin=np.int64,  # the cell that the handover in execution has left
    last_cell=np.int64,  # the one before the serving cell, or -1 if the user did not come by a handover
    joined=np.int64,  # the frame since which it has been connected to its serving cell
    entered=np.int64,  # the earliest frame since which event A3 has held for a cell, or NEVER
    t310=np.int64,  # the frame in which that timer expires, or NEVER
    sinr=float,  # the serving cell's wideband SINR over the last 100 ms, linear
    changes=np.int64,  # of its cell in this episode
    change_frames=(np.int64, LOGGED),  # a ring buffer of the last changes
    change_cells=(np.int64, LOGGED),  # the cells that it left then
    change_failed=(np.int8, LOGGED),
)

# The episode's totals of one cell. An event counts in the cell that the user leaves.
COUNTS = record_type(
    handovers=float,  # that succeeded
    ping_pongs=float,
    handover_failures=float,
    failures=float,  # of a handover or of the radio link, each of which leads to an outage
    earlier_handovers=float,  # the same before the last frame
    earlier_failures=float,
    user_frames=float,
    interrupted_frames=float,  # of those, the frames without data
    users=float,  # that it serves now
    balance=float,  # Jain's index of the network's cells' `users`, summed over the frames
)


class Measurements(NamedTuple):
    """What each user measures of each cell, (cells, K) each. Powers are SNRs per watt."""

    summed: Floats  # over the subchannels and the frames of the present measurement
    latest: Floats  # the mean of the last complete one
    previous: Floats  # the one before it
    filtered_db: Floats
    entered: Ints  # the frame since which event A3 has held, or NEVER


class Handovers(NamedTuple):
    """The state of all handovers."""

    triggers: Records  # (envs,) of TRIGGER
    ues: Records  # (envs, K) of UE
    samples: Floats  # (envs, K, 200 ms): a ring buffer of the serving cell's wideband SINR
    measured: Measurements
    counts: Records  # (cells,) of COUNTS
    errors: Singles  # (cells, frames, K): the world's `errors.ahead`


def timing_of(scenario: Scenario) -> Records:
    """(1,) of TIMING."""
    table, frame_s = scenario.handover, scenario.cell.frame_s
    assert table is not None
    sample = max(in_frames(_SAMPLE_S, frame_s), 1)
    values = {
        "measurement": table.measurement_frames(frame_s),
        "preparation": max(in_frames(table.preparation_s, frame_s), 1),
        "interruption": in_frames(table.interruption_s, frame_s),
        "t310": in_frames(table.t310_s, frame_s),
        "outage": in_frames(table.outage_s, frame_s),
        "ping_pong": in_frames(table.ping_pong_s, frame_s),
        "sample": sample,
        "in_samples": max(in_frames(_IN_S, sample * frame_s), 1),
        "q_out": 10 ** (table.q_out_db / 10),
        "q_in": 10 ** (table.q_in_db / 10),
    }
    return np.array([tuple(values[name] for name in TIMING.names or ())], TIMING)


def trigger_of(table: Handover, frame_s: float) -> tuple[float, int, float]:
    """The fields of TRIGGER. The filter keeps its time constant, whatever the period of measurement is."""
    period_s = table.measurement_frames(frame_s) * frame_s
    kept = (1 - 2 ** (-table.filter_k / 4)) ** (period_s / _FILTER_S)
    return table.offset_db + table.hysteresis_db, in_frames(table.time_to_trigger_s, frame_s), 1 - kept


def empty_handovers(scenario: Scenario, envs: int, errors: Singles) -> Handovers:
    """The arrays for so many networks."""
    links, frame_s = (envs * scenario.cells, scenario.users), scenario.cell.frame_s
    samples = max(in_frames(_OUT_S, timing_of(scenario)["sample"][0] * frame_s), 1)
    return Handovers(
        triggers=np.zeros(envs, TRIGGER),
        ues=np.zeros((envs, scenario.users), UE),
        samples=np.zeros((envs, scenario.users, samples)),
        measured=Measurements._make(np.zeros(links, kind) for kind in (float, float, float, float, np.int64)),
        counts=np.zeros(links[0], COUNTS),
        errors=errors,
    )


@leaf
def begin_handovers(setups: Records, coupling: Coupling, state: Handovers) -> None:
    """Connect each user, with the first frame as its first measurement. The arrays must be cleared."""
    setup, measured = setups[0], state.measured
    _accumulate(coupling, measured)
    for b in range(len(measured.summed)):
        for k in range(measured.summed.shape[1]):
            measured.latest[b, k] = (
                measured.summed[b, k] * state.errors[b, 0, k] / setup.subchannels + _NO_SIGNAL
            )
            measured.filtered_db[b, k] = 10.0 * math.log10(measured.latest[b, k])
            measured.previous[b, k], measured.summed[b, k] = measured.latest[b, k], 0.0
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
    _accumulate(coupling, state.measured)
    if frame % timing.measurement == 0:
        _complete_measurement(setup, timing, cells, coupling.sectors.serving, state, frame)
    for env in range(len(state.ues)):
        for k in range(state.ues.shape[1]):
            ue, first = state.ues[env, k], env * setup.sites
            if slots.users[first + coupling.sectors.serving[env, k], k].active:
                _advance(setup, timing, slots, coupling, state, env, k, frame)
            elif frame % timing.measurement == 0:  # Between its sessions, a user camps on the strongest cell.
                _move(setup, slots, coupling, state, env, k, _strongest(setup, state, env, k), frame)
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
            _monitor(timing, ue, state.samples[env, k], _wideband_sinr(setup, coupling, env, k), frame)
        if frame >= ue.t310:
            in_handover = ue.phase == PREPARING or ue.entered != NEVER
            _fail(timing, ue, state.counts[first + serving[k]], in_handover, frame)
    if ue.phase == CONNECTED and frame - state.triggers[env].frames >= ue.entered:
        prepare(timing, ue, _reported_cell(setup, state, env, k, frame), frame)
    if ue.phase == PREPARING and frame >= ue.due:
        if ue.t310 != NEVER:  # The link is too poor to carry the command.
            _fail(timing, ue, state.counts[first + serving[k]], True, frame)
        else:
            ue.phase, ue.due, ue.origin = EXECUTING, frame + timing.interruption, serving[k]
            _move(setup, slots, coupling, state, env, k, ue.target, frame)
    if ue.phase == EXECUTING and frame >= ue.due:
        counts = state.counts[first + ue.origin]
        if _wideband_sinr(setup, coupling, env, k) < timing.q_out:
            _fail(timing, ue, counts, True, frame)
        else:
            counts.handovers += 1
            counts.ping_pongs += serving[k] == ue.last_cell and frame - ue.joined < timing.ping_pong
            _connect(setup, coupling, state, env, k, frame, ue.origin)
    if ue.phase == OUTAGE and frame >= ue.due:
        _move(setup, slots, coupling, state, env, k, _strongest(setup, state, env, k), frame)
        _connect(setup, coupling, state, env, k, frame, -1)


@leaf
def _accumulate(coupling: Coupling, measured: Measurements) -> None:
    gains = coupling.sectors.gains
    for b in range(len(gains)):
        if gains.shape[2] == 1:  # which lets the compiler vectorise over the users
            for k in range(gains.shape[1]):
                measured.summed[b, k] += gains[b].flat[k]
        else:
            for k in range(gains.shape[1]):
                for n in range(gains.shape[2]):
                    measured.summed[b, k] += gains[b, k, n]


@leaf
def _complete_measurement(
    setup: Record, timing: Record, cells: Records, serving: Ints, state: Handovers, frame: int
) -> None:
    """Filter the new measurements, and test the entering condition of event A3 for every cell."""
    measured, users = state.measured, serving.shape[1]
    for b in range(len(cells)):
        weight = state.triggers[b // setup.sites].filter_weight
        errors = state.errors[b, frame % state.errors.shape[1]]
        for k in range(users):
            power = measured.summed[b, k] * errors[k] / (timing.measurement * setup.subchannels) + _NO_SIGNAL
            measured.previous[b, k] = measured.latest[b, k]
            measured.filtered_db[b, k] += weight * (10.0 * math.log10(power) - measured.filtered_db[b, k])
            measured.latest[b, k], measured.summed[b, k] = power, 0.0
    for env in range(len(serving)):
        first = env * setup.sites
        for k in range(users):
            ue, own = state.ues[env, k], first + serving[env, k]
            to_beat = measured.filtered_db[own, k] + cells[own].offset_db + state.triggers[env].margin_db
            ue.entered = NEVER
            for b in range(first, first + setup.sites):
                holds = b != own and measured.filtered_db[b, k] + cells[b].offset_db > to_beat
                measured.entered[b, k] = min(measured.entered[b, k], frame) if holds else NEVER
                ue.entered = min(ue.entered, measured.entered[b, k])


@leaf
def _reported_cell(setup: Record, state: Handovers, env: int, k: int, frame: int) -> int:
    """The strongest of the cells for which event A3 has held long enough."""
    measured, first, best, most = state.measured, env * setup.sites, 0, -math.inf
    for cell in range(setup.sites):
        is_due = frame - state.triggers[env].frames >= measured.entered[first + cell, k]
        if is_due and measured.filtered_db[first + cell, k] > most:
            best, most = cell, measured.filtered_db[first + cell, k]
    return best


@leaf
def _strongest(setup: Record, state: Handovers, env: int, k: int) -> int:
    latest, first, best = state.measured.latest, env * setup.sites, 0
    for cell in range(1, setup.sites):
        if latest[first + cell, k] > latest[first + best, k]:
            best = cell
    return best


@leaf
def _wideband_sinr(setup: Record, coupling: Coupling, env: int, k: int) -> float:
    """The serving cell's reference signal at equal power, over the noise and the last interference."""
    own, gains = env * setup.sites + coupling.sectors.serving[env, k], coupling.sectors.gains
    signal = interference = 0.0
    for n in range(setup.subchannels):
        signal += gains[own, k, n] * setup.equal_w
        for b in range(env * setup.sites, (env + 1) * setup.sites):
            interference += gains[b, k, n] * coupling.sent_w[b, n] * (b != own)
    return float(signal / (setup.subchannels + setup.coupling * interference))


@leaf
def _monitor(timing: Record, ue: Record, samples: Floats, sinr: float, frame: int) -> None:
    """Radio link monitoring: take one sample, and start or stop the timer T310."""
    newest, count = frame // timing.sample, len(samples)
    samples[newest % count] = sinr
    total = recent = 0.0
    for i in range(count):
        total += samples[i]
    for i in range(timing.in_samples):
        recent += samples[(newest + count - i) % count]
    ue.sinr = recent / timing.in_samples
    if ue.sinr > timing.q_in:
        ue.t310 = NEVER
    elif ue.t310 == NEVER and total / count < timing.q_out:
        ue.t310 = frame + timing.t310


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
    ue.sinr = _wideband_sinr(setup, coupling, env, k)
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
