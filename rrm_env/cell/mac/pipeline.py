"""A pipelined link: a block goes on the air some frames after its grant, and its ACK arrives later still.

The functions work on one cell. HARQ is synchronous: a failed block goes out again `harq_delay` frames after
its last grant, on the same subchannels and before the scheduler decides. The user delivers whole packets in
order. `known.py` has what the base station learns of all this.
"""

import math

from rrm_env.cell.mac.packets import bits_that_fit, deliver, discard
from rrm_env.cell.phy.link import block_error_rate
from rrm_env.cell.phy.transport_block import block_bits, effective_snrs
from rrm_env.cell.state import Pipeline, Queues
from rrm_env.numerics.arrays import Bools, Floats, Record, Records, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.world.world import WorldArrays


@inline
def pipeline_of_cell(pipeline: Pipeline, b: int) -> Pipeline:
    """The arrays of cell b, without their cell axis."""
    return Pipeline(
        pipeline.senders[b],
        pipeline.processes[b],
        pipeline.shares[b],
        pipeline.reports[b],
        pipeline.outcomes[b],
    )


@leaf
def keep_to_free(free: Bools, share: Floats) -> int:
    """Cancel the grants of subchannels that retransmissions have taken, and return the number of those."""
    taken = 0
    for n in range(len(free)):
        if not free[n]:
            taken += 1
            for k in range(len(share)):
                share[k, n] = 0.0
    return taken


@leaf
def run_pipeline(
    setup: Record,
    profiles: Records,
    known_users: Records,
    pipeline: Pipeline,
    queues: Queues,
    world: WorldArrays,
    share: Floats,
    airtime: Floats,
    frame: int,
) -> None:
    """Make a block of each grant, decode the blocks that are on the air now, and deliver their packets."""
    for k in range(len(profiles)):
        profile, flow, ring = profiles[k], queues.flows[k], queues.bursts[k]
        sender, processes, shares, reports = (
            pipeline.senders[k],
            pipeline.processes[k],
            pipeline.shares[k],
            pipeline.reports[k],
        )
        if airtime[k] > 0.0 and known_users[k].queue > 0.0:
            snr, offset = world.reported_snr[k], known_users[k].offset
            bits = block_bits(setup, snr, offset, share[k], share[k, :0], airtime[k])
            if bits > 0.0:
                index = _make_block(profile, flow, sender, processes, bits, offset, frame)
                _copy(share[k], shares[index])
                _copy(snr, reports[index])
        for index in range(len(processes)):
            block = processes[index]
            if block.busy and block.frame + setup.air_delay == frame:
                snr, error_draw = world.snr[k], world.events[k].error_draw
                block.decoded = not setup.errors or _decode(
                    setup, block, snr, reports[index], shares[index], error_draw
                )
                flow.first_transmissions += block.retries == 0
                flow.first_failures += block.retries == 0 and not block.decoded
                _deliver_in_order(setup, profile, flow, ring, queues.delays, sender, processes, frame)
        if profile.deadline > 0:
            _expire(flow, ring, sender, frame + 1 - profile.deadline)


@leaf
def restart_positions(flow: Record, sender: Record, processes: Records) -> None:
    """Follow a buffer without packets, whose positions restart at 0 in the next frame."""
    if flow.bursts == 0 and flow.done > 0.0:
        sender.sent, sender.last_end = (
            max(sender.sent - flow.done, 0.0),
            max(sender.last_end - flow.done, 0.0),
        )
        for block in processes:
            block.start, block.end = max(block.start - flow.done, 0.0), max(block.end - flow.done, 0.0)


@inline
def _copy(source: Floats | Singles, target: Floats | Singles) -> None:
    for n in range(len(source)):
        target[n] = source[n]


@leaf
def _make_block(
    profile: Record, flow: Record, sender: Record, processes: Records, bits: float, offset: float, frame: int
) -> int:
    """Fill a block from the buffer, and return its process. A user with a queue above 0 has a free one."""
    index = 0
    while processes[index].busy:
        index += 1
    block, leftover = processes[index], bits_that_fit(sender.leftover, bits)
    waiting = math.inf if profile.full_buffer else flow.admitted - sender.sent
    new_bits = max(bits_that_fit(waiting, bits - leftover), 0.0)
    sender.leftover -= leftover
    sender.sent = flow.admitted if new_bits == waiting else sender.sent + new_bits
    block.start = sender.last_end
    block.end = sender.last_end = sender.sent if new_bits > 0.0 else sender.last_end
    block.busy, block.awaited, block.decoded, block.retries = True, True, False, 0
    block.bits, block.offset, block.frame, block.information = leftover + new_bits, offset, frame, 0.0
    return index


@leaf
def _decode(
    setup: Record, block: Record, snr: Singles, reported_snr: Singles, share: Floats, error_draw: float
) -> bool:
    """With incremental redundancy, the mutual information of a block's transmissions adds up."""
    received, required = effective_snrs(setup, snr, reported_snr, block.offset, share, share[:0])
    block.information += math.log1p(received)
    return bool(error_draw >= block_error_rate(setup, math.expm1(block.information) / required))


@leaf
def _deliver_in_order(
    setup: Record,
    profile: Record,
    flow: Record,
    ring: Records,
    delays: Floats,
    sender: Record,
    processes: Records,
    frame: int,
) -> None:
    """Deliver the packets before the first block that may still be decoded. One that cannot loses its own."""
    while True:
        first, upto = -1, sender.last_end
        for index in range(len(processes)):
            block = processes[index]
            block.awaited &= not block.decoded
            if block.awaited and block.start <= upto:
                first, upto = index, block.start
        if not profile.full_buffer:
            upto = _packet_edge(flow, ring, upto, False)
        if upto > flow.done:
            deliver(flow, ring, delays, upto, frame)
            flow.sent = flow.done
        block = processes[first]
        if first < 0 or block.retries < setup.harq_retries or block.frame + setup.air_delay > frame:
            return
        block.awaited = False
        end = block.end if profile.full_buffer else _packet_edge(flow, ring, block.end, True)
        if end > sender.sent:  # the rest of a lost packet, which the base station will send all the same
            sender.leftover, sender.sent = sender.leftover + end - sender.sent, end
        if end > flow.done:
            discard(flow, ring, end)


@leaf
def _packet_edge(flow: Record, ring: Records, position: float, later: bool) -> float:
    """The nearest start or end of a packet that is not after a position, or if `later`, not before it."""
    for index in range(flow.bursts):
        burst = ring[(flow.head + index) % len(ring)]
        if position < burst.end - 1e-6:
            size = (burst.end - burst.start) / burst.packets
            packets = (position - burst.start) / size
            return float(
                burst.start + size * (math.ceil(packets - 1e-9) if later else math.floor(packets + 1e-9))
            )
    return float(flow.admitted)


@leaf
def _expire(flow: Record, ring: Records, sender: Record, last_frame: int) -> None:
    """Give up on the packets that arrived up to `last_frame`. One that is partly sent must be finished."""
    for index in range(flow.bursts):
        burst = ring[(flow.head + index) % len(ring)]
        if burst.frame > last_frame:
            return
        if burst.end > sender.sent:
            sender.leftover += max(_packet_edge(flow, ring, sender.sent, True) - sender.sent, 0.0)
            sender.sent = burst.end
