"""Follows one user's buffer from its measurements, with the simulator's own FIFO.

A rise of the queue is an arrival, and a fall leaves from the head. So the FIFO knows each packet's age, and
gives the head-of-line delay and the deadline losses that were not measured. `seen` is a MEASUREMENT.
"""

import math

import numpy as np

from rrm_env.cell.mac.packets import add_burst, deliver, discard
from rrm_env.cell.measured.record import given, resends_from_queue
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf

_ROUNDING = 1e-3  # bits. A smaller difference between two positions is a rounding error.


@leaf
def count_departures(
    setup: Record,
    profile: Record,
    flow: Record,
    ring: Records,
    delays: Floats,
    seen: Record,
    granted: float,
    frame: int,
) -> float:
    """Count what the last `frame` sent, delivered and dropped, and return the bits that it sent.

    Its grant held `granted` bits, which is NaN if that is not known.
    """
    due = _end_of_older(flow, ring, frame + 2 - profile.deadline) if profile.deadline else flow.done
    has_harq = _has_harq(setup, seen)
    if given(seen.delivered_bits) and not has_harq:
        sent = min(seen.delivered_bits, _waiting(flow))
    else:
        sent = _estimate_sent(profile, flow, seen.queue_bits, granted, due)
    flow.sent = min(flow.sent + max(sent - flow.resend_bits, 0.0), flow.admitted)
    flow.resend_bits = max(flow.resend_bits - sent, 0.0)

    delivered, dropped = seen.delivered_bits, seen.dropped_bits
    if not given(delivered):
        delivered = max(
            flow.sent - flow.done - (seen.in_flight_bits if given(seen.in_flight_bits) else 0.0), 0.0
        )
    if not given(dropped):
        kept = _frames(setup, seen.delay_s) >= profile.deadline  # the stack does not drop late packets
        dropped = 0.0 if kept else max(due - flow.done - delivered, 0.0)

    # Packets are dropped at their deadline, or by HARQ. Any other loss is an overflow, which never queued.
    from_head = dropped if has_harq else min(dropped, max(due - flow.done - delivered, 0.0))
    first = min(max(due - flow.done - from_head, 0.0), delivered) if due > flow.done else delivered
    late = 0.0  # delivered, but after the deadline
    if profile.deadline and not has_harq:
        late = min(_end_of_older(flow, ring, frame + 1 - profile.deadline) - flow.done, first)
    _take(flow, ring, delays, late, False, frame)
    _take(flow, ring, delays, first - late, True, frame)
    _take(flow, ring, delays, from_head, False, frame)
    _take(flow, ring, delays, delivered - first, True, frame)
    # What the FIFO did not hold counts all the same.
    flow.recent_delivered += _beyond_rounding(delivered - late - flow.served)
    flow.recent_lost += _beyond_rounding(dropped + late - flow.dropped)
    flow.served, flow.dropped = delivered, dropped
    return float(sent)


@leaf
def count_arrivals(
    setup: Record, profile: Record, flow: Record, ring: Records, seen: Record, is_settled: bool, frame: int
) -> None:
    """Make the FIFO agree with the queue before `frame`, and fill the buffer status.

    `is_settled` says that the user has sent nothing for so long that any failed block would be due by now.
    """
    delay = _frames(setup, seen.delay_s)
    if given(seen.resend_bits):
        flow.resend_bits = seen.resend_bits
    if not given(seen.in_flight_bits):
        if given(delay):
            gone = _end_of_older(flow, ring, frame - int(delay))
            late = min(gone, _end_of_older(flow, ring, frame - profile.deadline))
            if profile.deadline and late > flow.done and not given(seen.dropped_bits):
                discard(flow, ring, late)
            _forget(flow, ring, gone)
        if is_settled and flow.resend_bits == 0.0:
            _forget(flow, ring, flow.sent)
    if not given(seen.resend_bits):
        flow.resend_bits = _estimate_resend(flow, seen)

    unsent = seen.queue_bits - flow.resend_bits
    if given(seen.in_flight_bits):
        arrived = unsent + seen.in_flight_bits - (flow.admitted - flow.done)
        _forget(flow, ring, flow.done - arrived)
    else:
        arrived = unsent - (flow.admitted - flow.sent)
        if not resends_from_queue(setup):
            _forget(flow, ring, flow.sent - arrived)
    if flow.bursts == 0:  # restart the positions, to limit rounding errors
        flow.admitted = flow.sent = flow.done = 0.0
    if arrived > _ROUNDING:
        _append(profile, flow, ring, arrived, frame)
    flow.sent = max(flow.admitted - unsent, flow.done)

    flow.hol_delay, flow.head_bits = 0, 0.0
    if flow.bursts > 0:
        head = ring[flow.head]
        if given(delay):
            head.frame = frame - int(delay)
        # A late packet counts as one in its last frame, as no scheduler has ever seen a later one.
        age = frame - head.frame
        flow.hol_delay = min(age, profile.deadline - 1) if profile.deadline else age
        flow.head_bits = seen.head_bits if seen.head_bits > 0.0 else head.end - flow.done


@inline
def _waiting(flow: Record) -> float:
    """The queue as it was last measured."""
    return float(flow.admitted - flow.sent + flow.resend_bits)


@inline
def _has_harq(setup: Record, seen: Record) -> bool:
    return bool(resends_from_queue(setup) or given(seen.in_flight_bits))


@inline
def _frames(setup: Record, seconds: float) -> float:
    return float(np.floor(seconds / setup.frame_s + 1e-6))


@inline
def _beyond_rounding(bits: float) -> float:
    return bits if bits > _ROUNDING else 0.0


@leaf
def _estimate_sent(profile: Record, flow: Record, queue: float, granted: float, due: float) -> float:
    """The bits that left the queue over the air. Packets that arrived meanwhile hide a part of them.

    The size of a real transport block differs a little from `granted`. So the queue corrects it, on the
    assumption that whole packets arrived.
    """
    expected: float = min(granted, _waiting(flow)) if given(granted) else 0.0
    if granted == 0.0 or granted >= 2.0 * _waiting(flow):
        return expected
    expired = max(due - flow.sent - max(expected - flow.resend_bits, 0.0), 0.0)
    arrived = queue - (_waiting(flow) - expected - expired)
    whole = (
        max(np.rint(arrived / profile.packet_bits), 0.0) * profile.packet_bits
        if given(granted)
        else max(arrived, 0.0)
    )
    if profile.whole_pictures and arrived > profile.packet_bits / 4:  # whose size cannot correct anything
        whole = arrived
    return float(min(max(expected + whole - arrived, 0.0), _waiting(flow)))


@leaf
def _estimate_resend(flow: Record, seen: Record) -> float:
    """A rise of the queue that fits in the bits in flight is taken for a failed block that is now due."""
    in_flight = seen.in_flight_bits if given(seen.in_flight_bits) else flow.sent - flow.done
    beyond_unsent = seen.queue_bits - (flow.admitted - flow.sent)
    resend = beyond_unsent if beyond_unsent <= in_flight + _ROUNDING else min(flow.resend_bits, in_flight)
    return _beyond_rounding(min(resend, seen.queue_bits))


@leaf
def _end_of_older(flow: Record, ring: Records, frame: int) -> float:
    """The position up to which the buffer's packets arrived before `frame`."""
    end: float = flow.done
    for index in range(flow.bursts):
        burst = ring[(flow.head + index) % len(ring)]
        if burst.frame >= frame:
            break
        end = burst.end
    return end


@leaf
def _rounded(flow: Record, ring: Records, position: float) -> float:
    """A position within the buffer. One that is nearly the end of a burst becomes that end."""
    for index in range(flow.bursts):
        end: float = ring[(flow.head + index) % len(ring)].end
        if end > position - _ROUNDING:
            return end if end < position + _ROUNDING else position
    return float(flow.admitted)


@leaf
def _take(flow: Record, ring: Records, delays: Floats, bits: float, on_time: bool, frame: int) -> None:
    """Count bits at the head as delivered on time, or else as lost."""
    if bits > _ROUNDING and on_time:
        deliver(flow, ring, delays, _rounded(flow, ring, flow.done + bits), frame)
        flow.sent = max(flow.sent, flow.done)
    elif bits > _ROUNDING:
        discard(flow, ring, _rounded(flow, ring, flow.done + bits))


@leaf
def _forget(flow: Record, ring: Records, position: float) -> None:
    """Remove the bits up to a position without counting them, as the measurements no longer show them."""
    if position > flow.done + _ROUNDING:
        counters = flow.dropped, flow.recent_lost, flow.lost_packets
        discard(flow, ring, _rounded(flow, ring, position))
        flow.dropped, flow.recent_lost, flow.lost_packets = counters


@leaf
def _append(profile: Record, flow: Record, ring: Records, bits: float, frame: int) -> None:
    """Add bits in equal packets of up to `packet_bits`. In a full ring, they join the newest burst."""
    packets = 1.0 if profile.whole_pictures else float(math.ceil((bits - _ROUNDING) / profile.packet_bits))
    flow.arrived += bits
    if flow.bursts < len(ring):
        add_burst(flow, ring, bits, packets, frame)
    else:
        newest = ring[(flow.head + flow.bursts - 1) % len(ring)]
        newest.end = flow.admitted = flow.admitted + bits
        newest.packets += packets
