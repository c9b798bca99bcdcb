"""The records that compiled code works on: what a scenario fixes, and what a frame changes.

A kernel reads a record's fields as attributes (`user.queue`), and NumPy code by name (`users["queue"]`).
"""

from typing import NamedTuple

import numpy as np

from rrm_env.cell.utility.curves import CURVE
from rrm_env.numerics.arrays import Bools, Floats, Ints, Records, Singles, record_type
from rrm_env.scenario.tables import LTE_CQIS, MAX_MCS, MAX_RESOURCE_BLOCKS
from rrm_env.world.world import CrossGains

SHANNON, TABLE, QUALITY = range(3)  # link.kind
EQUAL, PER_FRAME, AVERAGE, AVERAGE_PER_USER = range(4)  # cell.power
EACH_SUBCHANNEL, MEAN_CQI, LOWEST_CQI = range(3)  # link.block_mcs
OF_RATE, OF_MOVING, OF_MEAN, OF_ON_TIME = range(4)  # utility.of
SUM, GAIN, EQUIVALENT, MAX_MIN = range(4)  # reward
AWAKE, LIGHT, DEEP, LEAVING_LIGHT, LEAVING_DEEP = range(5)  # the base station's power states
UTILITY, SERVED, ARRIVED, DROPPED, BACKLOG = range(5)  # the rows of `FrameResults.per_user`

# The cell's fixed configuration
SETUP = record_type(
    sites=np.int64,  # the cells that share the band. They follow each other on the cell axis.
    sectorised=np.bool_,  # whether they share their users, so that each cell has a UE slot for every user
    coupling=float,  # the factor on the interference between such cells
    subchannels=np.int64,
    units=np.int64,  # the equal parts in which a subchannel is allocated; 0 if any part will do
    frames=np.int64,  # in an episode
    frame_s=float,
    symbols_hz=float,  # symbols per second that carry data, on one subchannel
    power_w=float,  # the budget
    equal_w=float,  # the power of one subchannel under equal power allocation
    power_rule=np.int64,
    reward=np.int64,
    all_same_log1p=np.bool_,  # whether all users have one utility ln(1 + x / scale), which runs as a vector
    weight_range=float,
    link=np.int64,
    gap=float,  # the linear SNR gap to Shannon's capacity
    efficiency_step=float,  # spectral efficiency is floored to a multiple of this; 0 if it is not
    thresholds=(float, MAX_MCS),  # each MCS's lowest linear SNR, then inf
    efficiencies=(float, MAX_MCS + 1),  # 0, then each MCS's spectral efficiency in bits per symbol
    max_efficiency=float,  # by which observations are scaled
    block_mcs=np.int64,
    header_bits=float,  # of each transport block
    plain_blocks=np.bool_,  # whether a block's size is simply the sum over its subchannels
    air_delay=np.int64,  # frames
    ack_delay=np.int64,
    pipelined=np.bool_,  # whether either is above 0
    errors=np.bool_,  # whether a transport block can fail
    bler_exponent=float,
    first_offset=float,  # of outer-loop link adaptation (OLLA), linear
    olla_up=float,  # the offset's factor after an ACK
    olla_down=float,  # and after a NACK
    harq_delay=np.int64,  # frames
    harq_retries=np.int64,
    csi_delay=np.int64,  # frames
    csi_period=np.int64,
    csi_as_cqi=np.bool_,
    csi_rounding=float,  # the factor by which a report is too low on average
    decoding_snr=(float, MAX_MCS),  # where a block has one MCS: the effective SNR at which its BLER is 10%
    eesm_beta=(float, MAX_MCS),  # of that MCS's exponential effective SNR; 0 for the mean of ln(1 + SNR)
    resource_blocks=np.int64,  # of a subchannel, if the next field gives the blocks' sizes; otherwise 0
    block_sizes=(np.float32, (MAX_RESOURCE_BLOCKS, LTE_CQIS)),  # bits, by resource blocks and MCS
    wake_frames=(np.int64, 3),  # that a wake-up takes, by the depth of sleep
    sync_frames=np.int64,  # the period of the synchronisation signals; 0 if the cell sends none
)

# A user's fixed QoS profile: its utility and its traffic
PROFILE = record_type(
    curve=CURVE,
    of=np.int32,  # the quantity x that the utility is taken of
    group=np.int32,  # its index in `scenario.groups`
    full_buffer=np.bool_,
    freeze_idle=np.bool_,
    leaves_when_done=np.bool_,
    whole_pictures=np.bool_,  # whether a packet is a picture, and `packet_bits` only its mean size
    has_target=np.bool_,  # whether only the shortfall below `target_utility` counts
    target_utility=float,
    unit_bps=float,  # the rate at which x is 1
    per_bps=float,  # 1 / unit_bps
    ewma_weight=float,  # of the newest frame in the user's moving averages: 1 / window_frames
    initial_bps=float,
    buffer_bits=float,
    packet_bits=float,
    deadline=np.int64,  # the frames within which a packet must be granted; 0 for none
)

# What the base station knows of a user before a frame
USER = record_type(
    active=np.bool_,  # whether a user is in this UE slot
    absent=np.bool_,  # whether `randomize` left the UE slot empty for the whole episode
    idle=np.bool_,  # whether its buffer is empty
    queue=float,  # bits that could be sent at the frame's start. The live backlog is in FLOW.
    throughput=float,  # average, in bit/s
    level=float,  # the x that the utility is taken of
    total_utility=float,
    total_bits=float,
    age=float,  # frames since the user's session began
    offset=float,  # link adaptation's linear factor on the reported SNR
    credit=float,  # the most watts that this frame may spend on the user, under a budget per user
)

CELL = record_type(
    frame=np.int64,
    credit=float,  # the most watts that this frame may spend
    last_objective=float,  # the last frame's utility sum or least total utility, for rewards that are changes
    energy=float,  # watt-frames so far
    airtime=float,  # subchannel-frames granted so far
    sleep=np.int64,  # AWAKE, LIGHT or DEEP. It becomes AWAKE only once a wake-up is complete.
    waking=np.int64,  # the frames that are left of a wake-up
    power_state=np.int64,  # that of the last frame
    offset_db=float,  # the cell individual offset of event A3
    load=float,  # in the mobility task, its users with data, averaged over about a second
)

# A user's buffer. Positions count the bits that it has admitted: done <= sent <= admitted.
FLOW = record_type(
    admitted=float,
    sent=float,
    done=float,  # delivered in order, or dropped
    head=np.int64,  # the index of the oldest burst in the ring buffer
    bursts=np.int64,  # in the ring buffer
    failed_blocks=np.int64,  # transport blocks that hold a HARQ process
    session=np.int64,  # which session the UE slot is in; 0 while it is empty
    hol_delay=np.int64,  # the head-of-line delay in frames
    head_bits=float,  # of the oldest burst, still to deliver
    resend_bits=float,  # of failed transport blocks whose retransmission is due
    unacknowledged=float,  # on a pipelined link, the bits that have left the buffer and have no ACK yet
    arrived=float,  # bits, in this frame
    served=float,
    dropped=float,
    recent_delivered=float,  # exponentially weighted sums of the bits of delivered and of lost packets
    recent_lost=float,
    delivered_packets=float,  # this field and those below are totals of the episode
    lost_packets=float,
    delay_frames=float,
    first_transmissions=float,
    first_failures=float,
    active_frames=float,
)

# The packets that arrived for one frame, as positions in the buffer. `closed` are delivered or lost.
BURST = record_type(start=float, end=float, packets=float, closed=float, frame=np.int64)

# A transport block that failed, and waits for its retransmission
FAILED_BLOCK = record_type(
    start=float,
    end=float,
    due=np.int64,  # the first frame in which it may be retransmitted
    retries=np.int64,  # so far; -1 once it is abandoned
    resent=float,  # the part of the present retransmission that has gone out
    margin=float,  # received SNR over required SNR, summed over the transmissions (Chase combining)
)

# The base station's end of a pipelined link, for one user. Positions are those of FLOW.
SENDER = record_type(
    sent=float,  # up to here, the bits are in blocks or have expired
    last_end=float,  # of the newest block
    leftover=float,  # the rest of a packet that expired when it was partly sent. It must still go out.
)

# A HARQ process of a pipelined link. Its block holds the bits from `start` to `end`, less any that expired.
PROCESS = record_type(
    busy=np.bool_,
    awaited=np.bool_,  # whether the user holds later blocks back for this one
    decoded=np.bool_,
    start=float,
    end=float,
    bits=float,
    offset=float,  # of link adaptation, when the MCS was chosen
    frame=np.int64,  # in which its last transmission was decided
    retries=np.int64,
    information=float,  # ln(1 + effective SNR), summed over its transmissions
)


class Config(NamedTuple):
    """A scenario as compiled code reads it."""

    setup: Records  # (1,) of SETUP
    profiles: Records  # (K,) of PROFILE
    tables: Floats  # of the utilities that are Python functions


class SchedulerState(NamedTuple):
    """What the base station knows before a frame. `Report` shows it to Python code in physical units."""

    cells: Records  # (cells,) of CELL
    users: Records  # (cells, K) of USER
    snr: Singles  # (cells, K, width), per watt, as reported; width is 1 where the channel is flat, else N
    mean_snr: Singles  # (cells, K), the same without fast fading
    flows: Records  # (cells, K) of FLOW; all 0 in a scenario without queues
    free: Bools  # (cells, N): the subchannels that the scheduler may grant


class Queues(NamedTuple):
    """Buffers and HARQ processes. They are not simulated where every buffer is full and no block fails."""

    flows: Records  # (cells, K) of FLOW
    bursts: Records  # (cells, K, ring size) of BURST
    failed_blocks: Records  # (cells, K, HARQ processes) of FAILED_BLOCK, oldest first
    delays: Floats  # (cells, bins): a histogram of the delivered packets' delays


class Pipeline(NamedTuple):
    """The arrays that only a pipelined link has. `Queues` then holds the truth, as the users see it."""

    senders: Records  # (cells, K) of SENDER
    processes: Records  # (cells, K, HARQ processes) of PROCESS
    shares: Floats  # (cells, K, HARQ processes, N): each block's subchannels
    reports: Singles  # (cells, K, HARQ processes, width): the SNRs from which its MCS was chosen
    outcomes: Floats  # (cells, ack_delay + 1, 5, K): a ring buffer of the last frames' results


class Interference(NamedTuple):
    """What the sites of a network did to each other in one frame. Gains are SNRs per watt."""

    sent_w: Floats  # (cells, N): each site's mean power on each subchannel
    received: Singles  # (cells, K, N): the interference from all other sites, over the noise
    gains: Singles  # (cells, 6, K, N): from the adjacent sites


class Sectors(NamedTuple):
    """What a sectorised network adds. In the hexagonal layout, these arrays have no rows."""

    serving: Ints  # (envs, K): each user's serving cell, counted within its network
    gains: Singles  # (cells, K, N): the world's present `snr`, from every cell to every user
    total: Floats  # (envs, K, N): the power that each user last received from all cells, over the noise
    events: Records  # (envs, frames, K): the world's `events`


class Coupling(NamedTuple):
    """The arrays that only a scenario with several sites has. Each site, or each sector, is one cell."""

    # (cells, S - 1): the index of each other site less the cell's own, the six neighbours first. A sector
    # lists only its neighbours.
    others: Ints
    back: Ints  # (cells, 6): the place of the cell among each neighbour's neighbours; -1 if it has none
    sectors: Sectors
    cross: CrossGains  # in the same order
    sent_w: Floats  # this field and the next are those of `Interference`, for the present frame
    received: Singles
    history: Interference  # a ring buffer of the last frames, on an axis after the cells
    reported: Interference  # the newest that the sites know
    sinr: Floats  # (cells, N): of the last frame's transmissions; 0 on an idle subchannel
    sinr_counts: Floats  # (cells, bins): a histogram of the episode's transmissions


class Grants(NamedTuple):
    """The allocation that the next frame carries out."""

    share: Floats  # (cells, K, N): the part of the frame in which user k holds subchannel n
    power: Floats  # (cells, K, N) in watts, or (cells, K, 0) where power is always equal


class FrameResults(NamedTuple):
    """What the last frame achieved."""

    per_user: Floats  # (cells, 5, K): the utility, and the served, arrived, dropped and backlog bits
    reward: Floats  # (cells,)
    power_w: Floats  # (cells,)
