"""One user's HARQ processes: block errors, outer-loop link adaptation, and Chase combining.

`blocks` holds the user's failed transport blocks, oldest first. `margin` is this frame's received SNR over
the SNR that the MCS requires. A block fails if the frame's uniform `error_draw` is below its BLER.
"""

from rrm_env.cell.mac.packets import bits_that_fit, deliver, discard
from rrm_env.cell.phy.link import block_error_rate
from rrm_env.numerics.arrays import Array, Record, Records
from rrm_env.numerics.jit import inline, leaf

_ABANDONED = -1
_LEAST_OFFSET, _MOST_OFFSET = 0.01, 10.0  # -20 and 10 dB


@leaf
def retransmit(
    setup: Record,
    flow: Record,
    blocks: Records,
    grant_bits: float,
    margin: float,
    error_draw: float,
    frame: int,
) -> float:
    """Spend the grant's bits on the blocks that are due, oldest first, and return the bits that are left.

    A retransmission may be spread over several frames. It is decoded when all of it has gone out.
    """
    index = 0
    while index < flow.failed_blocks and grant_bits > 0.0:
        block = blocks[index]
        index += 1
        if block.retries == _ABANDONED or block.due > frame:
            continue
        size = block.end - block.start
        wanted = (1.0 - block.resent) * size
        bits = bits_that_fit(wanted, grant_bits)
        grant_bits -= bits
        block.resent += bits / size
        block.margin += margin * bits / size
        if bits < wanted:
            break
        if error_draw >= block_error_rate(setup, block.margin):
            index -= 1
            _remove(flow, blocks, index)
        else:
            _schedule_retransmission(setup, block, block.retries + 1, frame)
    return max(grant_bits, 0.0)


@leaf
def decode_first_transmission(
    setup: Record,
    user: Record,
    flow: Record,
    blocks: Records,
    start: float,
    margin: float,
    error_draw: float,
    frame: int,
) -> None:
    """Decode the new block, from `start` to `flow.sent`, and adapt the link's offset to its ACK or NACK."""
    failed = error_draw < block_error_rate(setup, margin)
    flow.first_transmissions += 1
    flow.first_failures += failed
    adapt_offset(setup, user, failed)
    if failed:
        block = blocks[flow.failed_blocks]
        flow.failed_blocks += 1
        block.start, block.end, block.margin = start, flow.sent, margin
        _schedule_retransmission(setup, block, 0, frame)


@inline
def adapt_offset(setup: Record, user: Record, failed: bool) -> None:
    """One step of outer-loop link adaptation."""
    adapted = user.offset * (setup.olla_down if failed else setup.olla_up)
    user.offset = min(max(adapted, _LEAST_OFFSET), _MOST_OFFSET)


@leaf
def deliver_in_order(flow: Record, ring: Records, blocks: Records, delays: Array, frame: int) -> None:
    """Deliver everything before the first block that may still be decoded."""
    while flow.failed_blocks > 0:
        block = blocks[0]
        if block.end > flow.done:
            block.start = max(block.start, flow.done)  # a deadline may have cut its front off
            deliver(flow, ring, delays, block.start, frame)
            if block.retries != _ABANDONED:
                return
            discard(flow, ring, block.end)
        _remove(flow, blocks, 0)
    deliver(flow, ring, delays, flow.sent, frame)


@inline
def due_bits(flow: Record, blocks: Records, frame: int) -> float:
    """The bits of the failed blocks whose retransmission is due."""
    bits = 0.0
    for index in range(flow.failed_blocks):
        block = blocks[index]
        if block.retries != _ABANDONED and block.due <= frame:
            bits += (1.0 - block.resent) * (block.end - block.start)
    return bits


@leaf
def _schedule_retransmission(setup: Record, block: Record, retries: int, frame: int) -> None:
    block.retries = retries if retries < setup.harq_retries else _ABANDONED
    block.due, block.resent = frame + setup.harq_delay, 0.0


@leaf
def _remove(flow: Record, blocks: Records, index: int) -> None:
    flow.failed_blocks -= 1
    for later in range(index, flow.failed_blocks):
        blocks[later] = blocks[later + 1]
