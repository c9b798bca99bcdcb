"""Follows a user with a full buffer. It has no packets, so its ring holds the transport blocks in flight.

Delivery is in order, so the oldest of those blocks has failed. A block's `frame` is that of its last
transmission, and `closed` counts the bits of its retransmission that have gone out. `seen` is a MEASUREMENT.
"""

import math

from rrm_env.cell.mac.packets import add_burst
from rrm_env.cell.measured.record import given, resends_from_queue
from rrm_env.numerics.arrays import Record, Records
from rrm_env.numerics.jit import inline, leaf


@leaf
def count_blocks(
    setup: Record, user: Record, flow: Record, ring: Records, seen: Record, granted: float, frame: int
) -> None:
    """Count what the last `frame` delivered and dropped. Its grant held `granted` bits, or NaN."""
    sent = min(granted, user.queue) if given(granted) else 0.0
    if not given(granted) and user.queue < math.inf:
        sent = max(user.queue - seen.queue_bits, 0.0)
    flow.served = seen.delivered_bits if given(seen.delivered_bits) else sent
    flow.dropped = seen.dropped_bits if given(seen.dropped_bits) else 0.0
    if not resends_from_queue(setup):
        return
    resent = min(sent, flow.resend_bits) if flow.bursts > 0 else 0.0
    if resent > 0.0:
        block = ring[flow.head]
        block.closed += resent
        if block.closed >= block.end - block.start:
            block.closed, block.frame = 0.0, frame
    if sent > resent and flow.bursts < len(ring):
        add_burst(flow, ring, sent - resent, 1.0, frame)
    # The blocks' sizes are estimates, so what has left is rounded to whole blocks, and is at least one.
    left = flow.done + flow.served + flow.dropped
    is_first = left > flow.done
    while flow.bursts > 0 and (is_first or ring[flow.head].start + ring[flow.head].end <= 2.0 * left):
        flow.done, flow.head, flow.bursts = ring[flow.head].end, (flow.head + 1) % len(ring), flow.bursts - 1
        is_first = False
    flow.sent = flow.admitted


@inline
def fill_status(setup: Record, user: Record, flow: Record, ring: Records, seen: Record, frame: int) -> None:
    """Fill the queue and the HARQ status before `frame`."""
    # A real queue is finite. One that no frame could empty is what an agent knows as a full buffer.
    most_bits = setup.max_efficiency * setup.symbols_hz * setup.subchannels * setup.frame_s
    user.queue = math.inf if seen.queue_bits > most_bits else seen.queue_bits
    if flow.bursts == 0:  # restart the positions, to limit rounding errors
        flow.admitted = flow.done = 0.0
    block = ring[flow.head]
    is_due = flow.bursts > 0 and frame >= block.frame + setup.harq_delay
    due_bits = min(block.end - block.start - block.closed, user.queue) if is_due else 0.0
    flow.resend_bits = seen.resend_bits if given(seen.resend_bits) else due_bits
    flow.sent = flow.done + seen.in_flight_bits if given(seen.in_flight_bits) else flow.admitted
