"""Moves a user, with its averages, its buffer and its HARQ processes, from one cell's UE slot to another's.

Nothing is lost, as in a handover with data forwarding. The episode's totals stay with the cell that earned
them.
"""

from typing import NamedTuple

from rrm_env.cell.state import BACKLOG, Queues
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf


class Slots(NamedTuple):
    """All that the cells keep for their UE slots."""

    users: Records
    queues: Queues  # without users, if the scenario has none
    events: Records  # those of the next frame; likewise
    per_user: Floats  # the last frame's results


@leaf
def transfer(slots: Slots, source: int, target: int, k: int) -> None:
    """Move user k between two cells. Its slot in the target must be empty."""
    old, new = slots.users[source, k], slots.users[target, k]
    totals = new.total_utility, new.total_bits
    slots.users[target, k] = old
    new.total_utility, new.total_bits = totals
    old.active, old.idle, old.queue, old.throughput, old.level, old.age = False, True, 0.0, 0.0, 0.0, 0.0
    slots.per_user[target, BACKLOG, k] = slots.per_user[source, BACKLOG, k]
    slots.per_user[source, BACKLOG, k] = 0.0
    if slots.queues.flows.shape[1] == 0:
        return
    queues, flow = slots.queues, slots.queues.flows[source, k]
    for i in range(flow.bursts):
        place = (flow.head + i) % queues.bursts.shape[2]
        queues.bursts[target, k, place] = queues.bursts[source, k, place]
    for i in range(flow.failed_blocks):
        queues.failed_blocks[target, k, i] = queues.failed_blocks[source, k, i]
    _transfer_flow(queues.flows, source, target, k)
    slots.events[target, k] = slots.events[source, k]
    event = slots.events[source, k]
    event.bits, event.packets, event.session = 0.0, 0.0, 0


@inline
def _transfer_flow(flows: Records, source: int, target: int, k: int) -> None:
    old, new = flows[source, k], flows[target, k]
    packets = new.delivered_packets, new.lost_packets, new.delay_frames
    blocks, frames = (new.first_transmissions, new.first_failures), new.active_frames
    flows[target, k] = old
    new.delivered_packets, new.lost_packets, new.delay_frames = packets
    (new.first_transmissions, new.first_failures), new.active_frames = blocks, frames
    _empty(old)


@inline
def _empty(flow: Record) -> None:
    flow.admitted = flow.sent = flow.done = flow.head_bits = flow.resend_bits = 0.0
    flow.arrived = flow.served = flow.dropped = flow.recent_delivered = flow.recent_lost = 0.0
    flow.head = flow.bursts = flow.failed_blocks = flow.session = flow.hol_delay = 0
