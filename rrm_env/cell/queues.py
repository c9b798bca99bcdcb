"""What a frame does to the queues: arrivals and departures before it, service and deadlines in it."""

import math

from rrm_env.arrays import Array, Record, Records
from rrm_env.cell import harq
from rrm_env.cell.packets import discard, enqueue, take
from rrm_env.cell.state import OF_ON_TIME, Queues
from rrm_env.jit import inline, leaf


@leaf
def admit(
    setups: Records,
    profiles: Records,
    cells: Records,
    users: Records,
    queues: Queues,
    events: Records,
) -> None:
    """Let users come and go, queue the frame's arrivals, and bring the base station's view up to date."""
    for b in range(len(cells)):
        frame = cells[b].frame
        for k in range(users.shape[1]):
            profile, user, flow, event = profiles[k], users[b, k], queues.flows[b, k], events[b, k]
            ring = queues.bursts[b, k]
            flow.arrived = flow.served = flow.dropped = 0.0
            if event.stay != flow.stay:
                _change_user(profile, user, flow, ring, event.stay, setups[0].first_offset)
            if flow.bursts == 0 and flow.blocks == 0:  # positions stay small, and so exact
                flow.admitted = flow.sent = flow.done = 0.0
                flow.head = 0
            if event.packets > 0:
                enqueue(profile, flow, ring, event, frame)
            if profile.leaves_when_done and flow.bursts == 0:
                user.active = False
            user.idle = not profile.full and flow.admitted == flow.done
            flow.waited = frame - ring[flow.head].frame if flow.bursts > 0 else 0
            flow.head_bits = ring[flow.head].end - flow.done if flow.bursts > 0 else 0.0
            flow.resend_bits = harq.due_bits(flow, queues.blocks[b, k], frame)
            fresh = math.inf if profile.full else flow.admitted - flow.sent
            if setups[0].errors and flow.blocks == queues.blocks.shape[2] and not profile.full:
                fresh = 0.0  # no HARQ process is free
            user.queue = fresh + flow.resend_bits if user.active else 0.0


@inline
def send(
    setup: Record,
    profile: Record,
    user: Record,
    flow: Record,
    blocks: Records,
    capacity: float,
    margin: float,
    luck: float,
    frame: int,
) -> None:
    """Fill a grant of `capacity` bits: retries first, then one new block."""
    if setup.errors:
        capacity = harq.resend(setup, flow, blocks, capacity, margin, luck, frame)
        if flow.blocks == len(blocks):
            return
    start = flow.sent
    if profile.full:
        flow.sent += capacity
    else:
        waiting = flow.admitted - start
        flow.sent = flow.admitted if take(waiting, capacity) == waiting else start + capacity
    if setup.errors and flow.sent > start:
        harq.judge(setup, user, flow, blocks, start, margin, luck, frame)


@inline
def settle(
    profile: Record, user: Record, flow: Record, ring: Records, blocks: Records, delays: Array, frame: int
) -> None:
    """Deliver what was decoded, drop what can no longer be on time, and update the on-time share."""
    if flow.sent > flow.done:
        harq.release(flow, ring, blocks, delays, frame)
    if profile.deadline > 0 and flow.bursts > 0 and frame - ring[flow.head].frame + 1 >= profile.deadline:
        discard(flow, ring, ring[flow.head].end)
        harq.release(flow, ring, blocks, delays, frame)
    flow.present += 1
    if profile.of == OF_ON_TIME:
        # one packet's grace, so that the share of a silent user returns to 1
        user.level = 1.0 - flow.bad / (flow.good + flow.bad + profile.packet_bits)
    flow.good *= 1.0 - profile.pace
    flow.bad *= 1.0 - profile.pace


@leaf
def _change_user(
    profile: Record, user: Record, flow: Record, ring: Records, stay: int, first_offset: float
) -> None:
    """Whoever was here leaves its backlog behind, and whoever comes starts afresh."""
    discard(flow, ring, max(flow.admitted, flow.sent))
    flow.blocks, flow.stay = 0, stay
    flow.good = flow.bad = user.age = 0.0
    user.active, user.offset = stay > 0, first_offset
    user.throughput = profile.initial_bps if stay > 0 else 0.0
    user.level = 1.0 if profile.of == OF_ON_TIME else user.throughput / profile.unit_bps
