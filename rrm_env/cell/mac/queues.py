"""What a frame does to the queues: arrivals, transmission, delivery and deadlines."""

import math

from rrm_env.cell.mac import harq
from rrm_env.cell.mac.packets import bits_that_fit, discard, enqueue
from rrm_env.cell.phy.transport_block import block_bits, effective_snrs
from rrm_env.cell.state import ARRIVED, BACKLOG, DROPPED, OF_ON_TIME, SERVED, Config, Queues
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf
from rrm_env.world.world import WorldArrays


@inline
def queues_of_cell(queues: Queues, b: int) -> Queues:
    """The queues of cell b, without their cell axis, as `transmit` and `deliver_and_drop` take them."""
    return Queues(queues.flows[b], queues.bursts[b], queues.failed_blocks[b], queues.delays[b])


@leaf
def admit(config: Config, users: Records, queues: Queues, events: Records, frame: int) -> None:
    """In every cell, start and end sessions, enqueue the frame's arrivals, and update the buffer status."""
    for b in range(len(users)):
        _admit_in_cell(
            config.setup[0], config.profiles, users[b], queues_of_cell(queues, b), events[b], frame
        )


@inline
def _admit_in_cell(
    setup: Record, profiles: Records, users: Records, queues: Queues, events: Records, frame: int
) -> None:
    for k in range(len(users)):
        profile, user, flow, ring, event = profiles[k], users[k], queues.flows[k], queues.bursts[k], events[k]
        flow.arrived = flow.served = flow.dropped = 0.0
        if event.session != flow.session:
            change_session(profile, user, flow, ring, event.session, setup.first_offset)
        if flow.bursts == 0 and flow.failed_blocks == 0:  # restart the positions, to limit rounding errors
            flow.admitted = flow.sent = flow.done = 0.0
            flow.head = 0
        if event.packets > 0:
            enqueue(profile, flow, ring, event, frame)
        if profile.leaves_when_done and flow.bursts == 0:
            user.active = False
        user.idle = not profile.full_buffer and flow.admitted == flow.done
        flow.hol_delay = frame - ring[flow.head].frame if flow.bursts > 0 else 0
        flow.head_bits = ring[flow.head].end - flow.done if flow.bursts > 0 else 0.0
        flow.resend_bits = harq.due_bits(flow, queues.failed_blocks[k], frame)
        new_bits = math.inf if profile.full_buffer else flow.admitted - flow.sent
        if 0 < queues.failed_blocks.shape[1] == flow.failed_blocks and not profile.full_buffer:
            new_bits = 0.0  # no HARQ process is free
        user.queue = new_bits + flow.resend_bits if user.active else 0.0


@inline
def transmit(
    setup: Record,
    profiles: Records,
    users: Records,
    queues: Queues,
    world: WorldArrays,
    share: Floats,
    power: Floats,
    airtime: Floats,
    frame: int,
) -> None:
    """Fill each user's grant: due retransmissions first, then one new transport block.

    On a link with errors, the MCS follows the reported SNR, and the true SNR decides the block's fate. On
    any other link, the MCS follows the true SNR and every block is decoded.
    """
    for k in range(len(users)):
        user, flow, blocks = users[k], queues.flows[k], queues.failed_blocks[k]
        if not (airtime[k] > 0.0 and user.queue > 0.0):
            continue
        known_snr = world.reported_snr[k] if setup.errors else world.snr[k]
        grant_bits = block_bits(setup, known_snr, user.offset, share[k], power[k], airtime[k])
        if not setup.errors:
            _send_new_bits(profiles[k], flow, grant_bits)
            continue
        received, required = effective_snrs(setup, world.snr[k], known_snr, user.offset, share[k], power[k])
        margin, error_draw, start = received / required, world.events[k].error_draw, flow.sent
        grant_bits = harq.retransmit(setup, flow, blocks, grant_bits, margin, error_draw, frame)
        if flow.failed_blocks < len(blocks):  # a HARQ process is free
            _send_new_bits(profiles[k], flow, grant_bits)
        if flow.sent > start:
            harq.decode_first_transmission(setup, user, flow, blocks, start, margin, error_draw, frame)


@inline
def deliver_and_drop(
    setup: Record, profiles: Records, users: Records, queues: Queues, frame: int, per_user: Floats
) -> None:
    """Deliver what was decoded, drop what is too late, and count the bits in `per_user` (5, K)."""
    for k in range(len(users)):
        profile, user, flow = profiles[k], users[k], queues.flows[k]
        if user.active:
            ring, blocks = queues.bursts[k], queues.failed_blocks[k]
            if flow.sent > flow.done:
                harq.deliver_in_order(flow, ring, blocks, queues.delays, frame)
            if (
                flow.bursts > 0
                and 0 < profile.deadline <= frame - setup.air_delay - ring[flow.head].frame + 1
            ):
                discard(flow, ring, ring[flow.head].end)
                harq.deliver_in_order(flow, ring, blocks, queues.delays, frame)
        close_frame(profile, user, flow, per_user, k)


@inline
def close_frame(profile: Record, user: Record, flow: Record, per_user: Floats, k: int) -> None:
    """Take the on-time share of user k from its counters, let those decay, and write the frame's bits."""
    if user.active:
        flow.active_frames += 1
        if profile.of == OF_ON_TIME:
            user.level = 1.0 - flow.recent_lost / recent_bits(profile, flow)
        flow.recent_delivered *= 1.0 - profile.ewma_weight
        flow.recent_lost *= 1.0 - profile.ewma_weight
    per_user[SERVED, k] = flow.served
    per_user[ARRIVED, k] = flow.arrived
    per_user[DROPPED, k] = flow.dropped
    per_user[BACKLOG, k] = math.inf if profile.full_buffer and user.active else flow.admitted - flow.done


@inline
def recent_bits(profile: Record, flow: Record) -> float:
    """The bits over which a loss rate is taken. One more packet lets a silent user's loss return to 0."""
    bits: float = flow.recent_delivered + flow.recent_lost + profile.packet_bits
    return bits


@inline
def _send_new_bits(profile: Record, flow: Record, grant_bits: float) -> None:
    waiting = flow.admitted - flow.sent
    if not profile.full_buffer and bits_that_fit(waiting, grant_bits) == waiting:
        flow.sent = flow.admitted
    else:
        flow.sent += grant_bits


@leaf
def change_session(
    profile: Record, user: Record, flow: Record, ring: Records, session: int, first_offset: float
) -> None:
    """Drop the backlog of the user who leaves this UE slot, and start the next user, if any, afresh."""
    discard(flow, ring, max(flow.admitted, flow.sent))
    flow.failed_blocks, flow.session = 0, session
    flow.recent_delivered = flow.recent_lost = user.age = 0.0
    user.active, user.offset = session > 0, first_offset
    user.throughput = profile.initial_bps if session > 0 else 0.0
    user.level = 1.0 if profile.of == OF_ON_TIME else user.throughput / profile.unit_bps
