"""One user's FIFO buffer: admits packets, and counts each as delivered or lost.

`ring` is a ring buffer of bursts. A burst is the packets, all of one size, that arrived for one frame.
"""

import math

from rrm_env.numerics.arrays import Array, Record, Records
from rrm_env.numerics.jit import inline, leaf

EXACT_DELAYS = 4096  # frames; longer delays are binned, each bin 1% wider than the last
DELAY_BINS = EXACT_DELAYS + 1400
DELAY_GROWTH = 1.01

_TOLERANCE = 1e-6  # a remainder of bits or packets below this is a rounding error


@leaf
def enqueue(profile: Record, flow: Record, ring: Records, event: Record, frame: int) -> None:
    """Admit the whole packets that fit in the buffer, and drop the others."""
    size = event.bits / event.packets
    room = profile.buffer_bits - (flow.admitted - flow.done)
    packets = (
        min(event.packets, max(math.floor(room / size + _TOLERANCE), 0)) if flow.bursts < len(ring) else 0
    )
    bits = event.bits if packets == event.packets else packets * size
    flow.arrived += event.bits
    flow.dropped += event.bits - bits
    flow.recent_lost += event.bits - bits
    flow.lost_packets += event.packets - packets
    if packets > 0:
        add_burst(flow, ring, bits, packets, frame)


@inline
def add_burst(flow: Record, ring: Records, bits: float, packets: float, frame: int) -> None:
    """Put packets at the end of a buffer whose ring has room for them."""
    burst = ring[(flow.head + flow.bursts) % len(ring)]
    burst.start, burst.end = flow.admitted, flow.admitted + bits
    burst.packets, burst.closed, burst.frame = packets, 0.0, frame
    flow.admitted += bits
    flow.bursts += 1


@leaf
def deliver(flow: Record, ring: Records, delays: Array, upto: float, frame: int) -> None:
    """Deliver the buffer's bits up to a position. A packet is delivered with its last bit."""
    flow.served += upto - flow.done
    flow.done = upto
    while flow.bursts > 0:
        burst = ring[flow.head]
        size = (burst.end - burst.start) / burst.packets
        whole = min(math.floor((upto - burst.start + _TOLERANCE) / size), burst.packets)
        packets = (burst.packets if upto >= burst.end else whole) - burst.closed
        if packets > 0:
            delay = frame - burst.frame + 1
            burst.closed += packets
            flow.recent_delivered += packets * size
            flow.delivered_packets += packets
            flow.delay_frames += packets * delay
            delays[_delay_bin(delay)] += packets
        if not _pop_if_passed(flow, ring):
            break


@leaf
def discard(flow: Record, ring: Records, upto: float) -> None:
    """Drop the buffer's bits up to a position. A packet is lost with any of its bits."""
    flow.dropped += upto - flow.done
    flow.done, flow.sent = upto, max(flow.sent, upto)
    while flow.bursts > 0:
        burst = ring[flow.head]
        size = (burst.end - burst.start) / burst.packets
        touched = min(math.ceil((upto - burst.start - _TOLERANCE) / size), burst.packets)
        packets = (burst.packets if upto >= burst.end else touched) - burst.closed
        if packets > 0:
            burst.closed += packets
            flow.recent_lost += packets * size
            flow.lost_packets += packets
        if not _pop_if_passed(flow, ring):
            break


@leaf
def bits_that_fit(wanted: float, grant_bits: float) -> float:
    """The part of `wanted` that fits in `grant_bits`. An excess that is only a rounding error fits too."""
    return wanted if grant_bits > 0.0 and wanted <= grant_bits + _TOLERANCE else grant_bits


@leaf
def _pop_if_passed(flow: Record, ring: Records) -> bool:
    if ring[flow.head].end > flow.done:
        return False
    flow.head, flow.bursts = (flow.head + 1) % len(ring), flow.bursts - 1
    return True


@leaf
def _delay_bin(delay: int) -> int:
    if delay <= EXACT_DELAYS:
        return delay
    return min(
        EXACT_DELAYS + math.ceil(math.log(delay / EXACT_DELAYS) / math.log(DELAY_GROWTH)), DELAY_BINS - 1
    )
