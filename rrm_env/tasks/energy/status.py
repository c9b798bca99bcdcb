"""What decides when to send and to sleep, for a whole cell. The observation and the baselines both read it.

All times are in frames. Work is the time that the whole band would take to send some bits.
"""

import math

import numpy as np

from rrm_env.cell.phy.link import band_bps, spectral_efficiency
from rrm_env.cell.phy.sleep import NEVER, frames_to_sync, frames_to_wake
from rrm_env.cell.state import OF_ON_TIME, Config, SchedulerState
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Record, Records, record_type
from rrm_env.numerics.jit import inline, kernel, leaf
from rrm_env.numerics.sorting import argsort_descending
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.traffic import SPEECH_PERIOD_S

_SIZE_WEIGHT = 0.25  # of the newest arrival in a user's mean size

STATUS = record_type(
    action=np.int64,  # of the last step
    idle=np.int64,  # the time since the cell last sent data
    sleep=np.int64,  # this field and the next are those of CELL
    waking=np.int64,
    wake=np.int64,  # the time until the cell can send, if it starts or continues to wake now
    sync=np.int64,  # the time until the next synchronisation signals
    packets=float,  # in all buffers; inf with a full buffer
    work=float,  # of all buffers, at the reported channels
    usual_work=float,  # the same without fast fading
    slack=float,  # how long the cell can stay silent, and still meet the deadline of every queued packet
    slack_ahead=float,  # the same, with the next packet that each user is expected to get
    due_work=float,  # the work that is due by the deadline that sets `slack_ahead`
    next_arrival=float,  # the time until the first of the expected periodic packets
    load=float,  # the part of the time that the periodic traffic of the present users takes
    waiting_cost=float,  # the utility that the users without a deadline lose in each frame that they wait
    loss=float,  # the sum of the users' recent shares of lost bits
)

# What the base station remembers of one user's arrivals
ARRIVALS = record_type(
    period=float,  # as the scenario declares it; 0 if the traffic has none
    frame=np.int64,  # of the last arrival
    bits=float,  # the moving average of an arrival's size; 0 before the first
)


def periods_of(scenario: Scenario) -> Floats:
    """(K,) the frames between two arrivals of each user, or 0."""
    periods_s = [
        {"periodic": one.period_s, "video": one.period_s, "xr": 1 / one.fps, "voice": SPEECH_PERIOD_S}.get(
            one.kind, 0.0
        )
        for one in (group.traffic for group in scenario.members)
    ]
    return np.array(periods_s) / scenario.cell.frame_s


@leaf
def note_arrivals(users: Records, flows: Records, arrivals: Records, frame: int) -> None:
    """Remember what has arrived for this frame in one cell. A second call in a frame changes nothing."""
    for k in range(len(users)):
        own, bits = arrivals[k], flows[k].arrived
        if not users[k].active:
            own.bits = 0.0
        elif bits > 0.0 and (own.frame != frame or own.bits == 0.0):
            own.bits += (bits - own.bits) * (_SIZE_WEIGHT if own.bits > 0.0 else 1.0)
            own.frame = frame


@kernel
def describe_cells(
    config: Config, state: SchedulerState, bursts: Records, arrivals: Records, status: Records
) -> None:
    """Bring the status of each cell up to date."""
    setup = config.setup[0]
    for b in range(len(status)):
        cell, own = state.cells[b], status[b]
        note_arrivals(state.users[b], state.flows[b], arrivals[b], cell.frame)
        own.sleep, own.waking = cell.sleep, cell.waking
        own.wake, own.sync = frames_to_wake(setup, cell), frames_to_sync(setup, cell.frame)
        _describe_users(config, state, b, bursts[b], arrivals[b], own)


@kernel
def _describe_users(
    config: Config, state: SchedulerState, b: int, bursts: Records, arrivals: Records, own: Record
) -> None:
    setup, frame, most_jobs = config.setup[0], state.cells[b].frame, len(arrivals)
    for flow in state.flows[b]:
        most_jobs += flow.bursts
    # A job is a burst with a deadline: the time until that, its queued work, and its expected work.
    jobs, count = np.zeros((3, most_jobs)), 0
    own.packets = own.work = own.usual_work = own.load = own.waiting_cost = own.loss = 0.0
    own.next_arrival = NEVER
    for k in range(len(arrivals)):
        profile, user, flow, past = config.profiles[k], state.users[b, k], state.flows[b, k], arrivals[k]
        if not user.active:
            continue
        efficiency = spectral_efficiency(setup, state.mean_snr[b, k] * setup.equal_w, user.offset)
        usual_bps = efficiency * setup.symbols_hz * setup.subchannels
        rate_bps = band_bps(setup, user, state.snr[b, k]) if user.queue > 0.0 else usual_bps
        usual_bps = usual_bps or rate_bps
        own.work += _work(setup, user.queue, rate_bps)
        own.usual_work += _work(setup, user.queue, usual_bps)
        own.packets += math.inf if profile.full_buffer else 0.0
        if profile.of == OF_ON_TIME:
            own.loss += 1.0 - user.level
        if user.queue > 0.0 and profile.deadline == 0:
            own.waiting_cost += _waiting_cost(profile, config.tables, user, rate_bps)
        for index in range(flow.bursts):
            burst = bursts[k, (flow.head + index) % bursts.shape[1]]
            own.packets += burst.packets - burst.closed
            if profile.deadline > 0:
                jobs[0, count] = burst.frame + profile.deadline - frame
                jobs[1, count] = _work(setup, burst.end - max(burst.start, flow.done), rate_bps)
                count += 1
        # A packet that is overdue, or has no period, may come in the very next frame.
        wait, work = max(past.frame + past.period - frame, 1.0), _work(setup, past.bits, usual_bps)
        if past.period > 0.0 and past.bits > 0.0 and frame - past.frame <= 2 * past.period:
            own.next_arrival, own.load = min(own.next_arrival, wait), own.load + work / past.period
        if profile.deadline > 0:
            jobs[0, count], jobs[2, count] = (wait if past.bits > 0.0 else 1.0) + profile.deadline, work
            count += 1
    _find_slack(jobs[0, :count], jobs[1, :count], jobs[2, :count], own)


@kernel
def _find_slack(due: Floats, queued: Floats, expected: Floats, own: Record) -> None:
    """The least, over all deadlines, of the time until one less the work that is due by then."""
    own.slack = own.slack_ahead = NEVER
    own.due_work = of_queued = of_all = 0.0
    order = argsort_descending(due)
    for position in range(len(order) - 1, -1, -1):
        job = order[position]
        of_queued, of_all = of_queued + queued[job], of_all + queued[job] + expected[job]
        if queued[job] > 0.0:
            own.slack = min(own.slack, due[job] - of_queued)
        if due[job] - of_all < own.slack_ahead:
            own.slack_ahead, own.due_work = due[job] - of_all, of_all


@inline
def _work(setup: Record, bits: float, rate_bps: float) -> float:
    """It is 0 for a user whom nothing can reach, as sending would not help."""
    return float(min(bits / (rate_bps * setup.frame_s), NEVER)) if rate_bps > 0.0 else 0.0


@inline
def _waiting_cost(profile: Record, tables: Floats, user: Record, rate_bps: float) -> float:
    """The utility that a user would have with the whole band, less what it has."""
    if profile.of == OF_ON_TIME:
        return 0.0
    best = curves.value(profile.curve, tables, rate_bps * profile.per_bps)
    best = min(best, profile.target_utility) if profile.has_target else best
    return float(max(best - curves.value(profile.curve, tables, user.level), 0.0))
