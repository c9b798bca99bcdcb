"""What the base station of a pipelined link knows. It is a second set of users and flows, beside the truth.

It sees its own buffer at once. What a user received, and which packets were lost or late, follows from the
ACKs, and so reaches it `ack_delay` frames after the event. It estimates the mean SNR from the reports.
"""

import math

from rrm_env.cell.mac.harq import adapt_offset
from rrm_env.cell.mac.pipeline import restart_positions
from rrm_env.cell.mac.queues import change_session, close_frame
from rrm_env.cell.measured.channel import next_mean_snr
from rrm_env.cell.state import DROPPED, SERVED, UTILITY, Config, Pipeline, Queues, SchedulerState
from rrm_env.cell.utility.reward import compute_utilities, update_averages
from rrm_env.numerics.arrays import Bools, Floats, Record, Records
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.vectors import mean_of


@leaf
def learn_outcomes(
    config: Config,
    users: Records,
    flows: Records,
    pipeline: Pipeline,
    true_flows: Records,
    frame: int,
    levels: Floats,
) -> None:
    """At the end of one cell's frame, update the averages from the outcomes whose ACKs have arrived."""
    setup, profiles, outcomes = config.setup[0], config.profiles, pipeline.outcomes
    newest, arrived = outcomes[frame % len(outcomes)], outcomes[(frame + 1) % len(outcomes)]
    for k in range(len(users)):
        flow, truth = flows[k], true_flows[k]
        newest[SERVED, k], newest[DROPPED, k] = truth.served, truth.dropped
        flow.served, flow.dropped = (
            arrived[SERVED, k] * users[k].active,
            arrived[DROPPED, k] * users[k].active,
        )
        if not profiles[k].full_buffer:
            flow.recent_delivered += flow.served
            flow.recent_lost += flow.dropped
        close_frame(profiles[k], users[k], flow, arrived, k)
        restart_positions(truth, pipeline.senders[k], pipeline.processes[k])
    update_averages(setup, profiles, users, arrived[SERVED], levels)
    compute_utilities(setup, profiles, config.tables, users, levels, arrived[UTILITY])


@leaf
def prepare_decision(
    config: Config, known: SchedulerState, pipeline: Pipeline, true_users: Records, queues: Queues
) -> None:
    """In every cell, take the ACKs that arrive, place retransmissions, and fill the buffer status."""
    setup = config.setup[0]
    for b in range(len(true_users)):
        frame, free = known.cells[b].frame, known.free[b]
        for n in range(len(free)):
            free[n] = True
        for k in range(true_users.shape[1]):
            profile, user, flow, truth = (
                config.profiles[k],
                known.users[b, k],
                known.flows[b, k],
                queues.flows[b, k],
            )
            sender, processes, ring = pipeline.senders[b, k], pipeline.processes[b, k], queues.bursts[b, k]
            if flow.session != truth.session:
                flow.bursts = 0
                change_session(profile, user, flow, ring, truth.session, setup.first_offset)
                _forget_user(sender, processes, pipeline.outcomes[b], k)
            is_ready = _take_feedback(setup, user, flow, processes, pipeline.shares[b, k], free, frame)
            # A user who has received its whole file has left only once the ACKs say so.
            user.active, user.absent = (
                true_users[b, k].active or flow.unacknowledged > 0.0,
                true_users[b, k].absent,
            )
            wideband_snr = mean_of(known.snr[b, k]) * setup.csi_rounding
            known.mean_snr[b, k] = next_mean_snr(known.mean_snr[b, k], wideband_snr, user.age) * user.active
            _fill_buffer_status(flow, truth, ring, sender, frame)
            waiting = math.inf if profile.full_buffer else flow.admitted
            user.queue, user.idle = waiting if is_ready and user.active else 0.0, waiting == 0.0


@leaf
def _forget_user(sender: Record, processes: Records, outcomes: Floats, k: int) -> None:
    sender.sent = sender.last_end = sender.leftover = 0.0
    for block in processes:
        block.busy = block.awaited = False
    for index in range(len(outcomes)):
        outcomes[index, SERVED, k] = outcomes[index, DROPPED, k] = 0.0


@leaf
def _take_feedback(
    setup: Record, user: Record, flow: Record, processes: Records, shares: Floats, free: Bools, frame: int
) -> bool:
    """Returns whether the user can take a new block: it has a free process, and no retransmission now."""
    has_process, retransmits, flow.unacknowledged = False, False, 0.0
    for index in range(len(processes)):
        block = processes[index]
        age = frame - block.frame - (setup.air_delay + 1 + setup.ack_delay)  # of its feedback
        if block.busy and age == 0 and block.retries == 0 and setup.errors:
            adapt_offset(setup, user, not block.decoded)
        if block.busy and age >= 0 and (block.decoded or block.retries == setup.harq_retries):
            block.busy = block.awaited
        elif block.busy and frame == block.frame + setup.harq_delay:
            block.frame, block.retries, retransmits = frame, block.retries + 1, True
            for n in range(len(free)):
                free[n] &= shares[index, n] == 0.0
        has_process |= not block.busy
        flow.unacknowledged += block.bits * block.busy
    return has_process and not retransmits


@leaf
def _fill_buffer_status(flow: Record, truth: Record, ring: Records, sender: Record, frame: int) -> None:
    """The base station's buffer holds only what it has not sent."""
    flow.arrived, flow.sent, flow.done = truth.arrived, 0.0, 0.0
    flow.admitted = sender.leftover + max(truth.admitted - sender.sent, 0.0)
    flow.bursts, flow.hol_delay, flow.head_bits = 1 if flow.admitted > 0.0 else 0, 0, sender.leftover
    for index in range(truth.bursts):
        burst = ring[(truth.head + index) % len(ring)]
        if burst.end > sender.sent:
            flow.hol_delay = frame - burst.frame
            flow.head_bits += burst.end - sender.sent
            break
