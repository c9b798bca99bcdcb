"""One user's blocks in flight: errors, outer-loop link adaptation, and retries with Chase combining."""

from rrm_env.arrays import Array, Record, Records
from rrm_env.cell.link import block_error_rate
from rrm_env.cell.packets import deliver, discard, take
from rrm_env.jit import inline, leaf

_GIVEN_UP = -1
_LEAST_OFFSET, _MOST_OFFSET = 0.01, 10.0


@leaf
def resend(
    setup: Record, flow: Record, blocks: Records, capacity: float, margin: float, luck: float, frame: int
) -> float:
    """Spend capacity on the blocks that are due, oldest first, and return what is left of it.

    A retry may be spread over several frames. It is decoded when all of it has gone out.
    """
    index = 0
    while index < flow.blocks and capacity > 0.0:
        block = blocks[index]
        index += 1
        if block.retries == _GIVEN_UP or block.due > frame:
            continue
        size = block.end - block.start
        wanted = (1.0 - block.resent) * size
        bits = take(wanted, capacity)
        capacity -= bits
        block.resent += bits / size
        block.margin += margin * bits / size
        if bits < wanted:
            break
        if luck >= block_error_rate(setup, block.margin):
            index -= 1
            _remove(flow, blocks, index)
        else:
            _wait(setup, block, block.retries + 1, frame)
    return max(capacity, 0.0)


@leaf
def judge(
    setup: Record,
    user: Record,
    flow: Record,
    blocks: Records,
    start: float,
    margin: float,
    luck: float,
    frame: int,
) -> None:
    """Decode the new block that runs from `start` to what was sent, and adapt the link to the outcome."""
    failed = luck < block_error_rate(setup, margin)
    flow.first_tries += 1
    flow.first_failures += failed
    adapted = user.offset * (setup.olla_down if failed else setup.olla_up)
    user.offset = min(max(adapted, _LEAST_OFFSET), _MOST_OFFSET)
    if failed:
        block = blocks[flow.blocks]
        flow.blocks += 1
        block.start, block.end, block.margin = start, flow.sent, margin
        _wait(setup, block, 0, frame)


@leaf
def release(flow: Record, ring: Records, blocks: Records, delays: Array, frame: int) -> None:
    """Deliver in order: everything before the first block that may still be decoded."""
    while flow.blocks > 0:
        block = blocks[0]
        if block.end > flow.done:
            block.start = max(block.start, flow.done)  # a deadline may have cut its front off
            deliver(flow, ring, delays, block.start, frame)
            if block.retries != _GIVEN_UP:
                return
            discard(flow, ring, block.end)
        _remove(flow, blocks, 0)
    deliver(flow, ring, delays, flow.sent, frame)


@inline
def due_bits(flow: Record, blocks: Records, frame: int) -> float:
    """The bits that wait to be sent again, and may be."""
    bits = 0.0
    for index in range(flow.blocks):
        block = blocks[index]
        if block.retries != _GIVEN_UP and block.due <= frame:
            bits += (1.0 - block.resent) * (block.end - block.start)
    return bits


@leaf
def _wait(setup: Record, block: Record, retries: int, frame: int) -> None:
    block.retries = retries if retries < setup.harq_retries else _GIVEN_UP
    block.due, block.resent = frame + setup.harq_delay, 0.0


@leaf
def _remove(flow: Record, blocks: Records, index: int) -> None:
    flow.blocks -= 1
    for later in range(index, flow.blocks):
        blocks[later] = blocks[later + 1]
