"""The records that compiled code works on: what is fixed for a scenario, and what a frame changes."""

from typing import NamedTuple

import numpy as np

from rrm_env.arrays import Array, Floats, Records, record_type
from rrm_env.cell.curves import CURVE

SHANNON, TABLE, QUALITY = range(3)
EQUAL, PER_FRAME, AVERAGE, AVERAGE_PER_USER = range(4)
OF_RATE, OF_MOVING, OF_MEAN, OF_ON_TIME = range(4)
SUM, GAIN, EQUIVALENT, MAX_MIN = range(4)
UTILITY, SERVED, ARRIVED, DROPPED, BACKLOG = range(5)  # the rows of a frame's ledger

MAX_SCHEMES = 16

# Fixed, for the cell
SETUP = record_type(
    subchannels=np.int64,
    units=np.int64,  # the parts of a subchannel; 0 if fluid
    frames=np.int64,
    frame_s=float,
    symbols_hz=float,  # that carry data, on one subchannel
    power_w=float,
    equal_w=float,
    budget=np.int64,
    reward=np.int64,
    one_log1p=np.bool_,  # whether all users have the same ln(1 + x / scale), which runs as one vector
    weight_range=float,
    link=np.int64,
    gap=float,
    step=float,  # of the rate, in bits a symbol
    thresholds=(float, MAX_SCHEMES),  # each scheme's lowest SNR, then inf
    efficiencies=(float, MAX_SCHEMES + 1),  # 0, then each scheme's bits a symbol
    best_bits=float,  # a symbol, to scale observations by
    errors=np.bool_,
    bler_exponent=float,
    first_offset=float,
    olla_up=float,
    olla_down=float,
    harq_delay=np.int64,
    harq_retries=np.int64,
    report_delay=np.int64,
    report_period=np.int64,
)

# Fixed, for each user
PROFILE = record_type(
    curve=CURVE,
    of=np.int32,
    group=np.int32,
    full=np.bool_,
    freeze_idle=np.bool_,
    leaves_when_done=np.bool_,
    capped=np.bool_,  # whether only the shortfall below `best` counts
    best=float,
    unit_bps=float,
    per_bps=float,  # 1 / unit_bps
    pace=float,  # 1 / window
    initial_bps=float,
    buffer_bits=float,
    packet_bits=float,
    deadline=np.int64,  # frames; 0 for none
)

# What the base station knows of a user before a frame
USER = record_type(
    active=np.bool_,
    idle=np.bool_,  # with an empty buffer
    queue=float,  # bits that could be sent now
    throughput=float,  # bit/s
    level=float,  # the x that the utility is taken of
    total_utility=float,
    total_bits=float,
    age=float,  # frames since the user came
    offset=float,  # link adaptation's factor on the reported SNR
    credit=float,  # watts for one frame, under a budget per user
)

CELL = record_type(
    frame=np.int64,
    credit=float,  # the most that this frame may spend, in watts
    standing=float,  # the last frame's utility sum, or least total utility, for rewards that are changes
    energy=float,  # watt-frames so far
    used=float,  # subchannel-frames so far
)

# A user's queue, as positions in the stream of the bits that it admitted: done <= sent <= admitted
FLOW = record_type(
    admitted=float,
    sent=float,
    done=float,  # delivered in order, or given up
    head=np.int64,  # the oldest burst in the ring
    bursts=np.int64,
    blocks=np.int64,
    stay=np.int64,
    waited=np.int64,  # frames, of the oldest packet
    head_bits=float,  # of the oldest burst, still to deliver
    resend_bits=float,  # of failed blocks that are due again
    arrived=float,  # bits, in this frame
    served=float,
    dropped=float,
    good=float,  # moving sums of the bits of delivered and of lost packets
    bad=float,
    delivered_packets=float,  # totals of the episode
    lost_packets=float,
    delay_frames=float,
    first_tries=float,
    first_failures=float,
    present=float,  # frames
)

# The packets that arrived for one frame
BURST = record_type(start=float, end=float, packets=float, closed=float, frame=np.int64)

# A block that failed, and waits to be sent again
BLOCK = record_type(
    start=float,
    end=float,
    due=np.int64,
    retries=np.int64,  # so far; -1 once it is given up
    resent=float,  # the part of the present retry that has gone out
    margin=float,  # received SNR over needed SNR, summed over the tries
)


class Rules(NamedTuple):
    """A scenario as compiled code reads it."""

    setup: Records  # (1,) of SETUP
    profiles: Records  # (K,) of PROFILE
    tables: Floats  # of the Python utilities


class Queues(NamedTuple):
    """Absent where every buffer is full and no block fails."""

    flows: Records  # (cells, K) of FLOW
    bursts: Records  # (cells, K, ring) of BURST
    blocks: Records  # (cells, K, HARQ processes) of BLOCK, oldest first
    delays: Array  # (cells, bins): delivered packets by their delay
