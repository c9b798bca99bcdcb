"""The records of handovers, and a scenario's table `handover` as compiled code reads it.

Each user is in one of four phases:

    CONNECTED   It measures all cells, and reports one when event A3 has held for the time-to-trigger.
    PREPARING   The cells prepare the handover, and the old one still serves the user.
    EXECUTING   The user has had the command. It and its buffer are in the new cell, which cannot send yet.
    OUTAGE      Its radio link or its handover has failed. In the end it rejoins the strongest cell.
"""

from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats, Ints, Records, Singles, assign, record_type
from rrm_env.scenario.network import Handover, in_frames
from rrm_env.scenario.scenario import Scenario

CONNECTED, PREPARING, EXECUTING, OUTAGE = range(4)
NEVER = 2**62  # a frame
LOGGED = 8  # the last changes of cell that are kept for each user, for pictures

_FILTER_S = 0.2  # the period for which the filter's coefficient is defined
_SAMPLE_S, _OUT_S, _IN_S = 0.01, 0.2, 0.1  # of radio link monitoring: its period, and its two windows

# The scenario's table `handover`, with times in frames and SINRs linear
TIMING = record_type(
    measurement=np.int64,
    preparation=np.int64,
    interruption=np.int64,
    t310=np.int64,
    outage=np.int64,
    ping_pong=np.int64,
    sample=np.int64,  # between two samples of the serving cell's SINR
    in_samples=np.int64,  # the newest of them, whose mean is compared with q_in. All count for q_out.
    q_out=float,
    q_in=float,
)

# How a network has configured event A3. A baseline may change it.
TRIGGER = record_type(
    margin_db=float,  # the offset plus the hysteresis; inf switches the event off
    frames=np.int64,  # the time-to-trigger
    filter_weight=float,  # of the newest measurement
)

UE = record_type(
    phase=np.int64,
    due=np.int64,  # the frame in which the phase ends, unless it is CONNECTED
    target=np.int64,  # the cell for which a handover is prepared
    origin=np.int64,  # the cell that the handover in execution has left
    last_cell=np.int64,  # the one before the serving cell, or -1 if the user did not come by a handover
    joined=np.int64,  # the frame since which it has been connected to its serving cell
    entered=np.int64,  # the earliest frame since which event A3 has held for a cell, or NEVER
    t310=np.int64,  # the frame in which that timer expires, or NEVER
    sinr=float,  # the serving cell's wideband SINR over the last 100 ms, linear
    changes=np.int64,  # of its cell in this episode
    change_frames=(np.int64, LOGGED),  # a ring buffer of the last changes
    change_cells=(np.int64, LOGGED),  # the cells that it left then
    change_failed=(np.int8, LOGGED),
)

# The episode's totals of one cell. An event counts in the cell that the user leaves.
COUNTS = record_type(
    handovers=float,  # that succeeded
    ping_pongs=float,
    handover_failures=float,
    failures=float,  # of a handover or of the radio link, each of which leads to an outage
    earlier_handovers=float,  # the same before the last frame
    earlier_failures=float,
    user_frames=float,
    interrupted_frames=float,  # of those, the frames without data
    users=float,  # that it serves now
    balance=float,  # Jain's index of the network's cells' `users`, summed over the frames
)


class Measurements(NamedTuple):
    """What each user measures of each cell, (cells, K) each. Powers are SNRs per watt."""

    summed: Floats  # over the subchannels and the frames of the present measurement
    latest: Floats  # the mean of the last complete one
    previous: Floats  # the one before it
    filtered_db: Floats
    entered: Ints  # the frame since which event A3 has held, or NEVER


class Handovers(NamedTuple):
    """The state of all handovers."""

    triggers: Records  # (envs,) of TRIGGER
    ues: Records  # (envs, K) of UE
    samples: Floats  # (envs, K, 200 ms): a ring buffer of the serving cell's wideband SINR
    measured: Measurements
    counts: Records  # (cells,) of COUNTS
    errors: Singles  # (cells, frames, K): the world's `errors.ahead`


def timing_of(scenario: Scenario) -> Records:
    """(1,) of TIMING."""
    table, frame_s = scenario.handover, scenario.cell.frame_s
    assert table is not None
    sample = max(in_frames(_SAMPLE_S, frame_s), 1)
    timing = np.zeros(1, TIMING)
    assign(
        timing,
        measurement=table.measurement_frames(frame_s),
        preparation=max(in_frames(table.preparation_s, frame_s), 1),
        interruption=in_frames(table.interruption_s, frame_s),
        t310=in_frames(table.t310_s, frame_s),
        outage=in_frames(table.outage_s, frame_s),
        ping_pong=in_frames(table.ping_pong_s, frame_s),
        sample=sample,
        in_samples=max(in_frames(_IN_S, sample * frame_s), 1),
        q_out=10 ** (table.q_out_db / 10),
        q_in=10 ** (table.q_in_db / 10),
    )
    return timing


def trigger_of(table: Handover, frame_s: float) -> tuple[float, int, float]:
    """The fields of TRIGGER. The filter keeps its time constant, whatever the period of measurement is."""
    period_s = table.measurement_frames(frame_s) * frame_s
    kept = (1 - 2 ** (-table.filter_k / 4)) ** (period_s / _FILTER_S)
    return table.offset_db + table.hysteresis_db, in_frames(table.time_to_trigger_s, frame_s), 1 - kept


def empty_handovers(scenario: Scenario, timing: Records, envs: int, errors: Singles) -> Handovers:
    """The arrays for so many networks."""
    links, frame_s = (envs * scenario.cells, scenario.users), scenario.cell.frame_s
    samples = max(in_frames(_OUT_S, timing["sample"][0] * frame_s), 1)
    return Handovers(
        triggers=np.zeros(envs, TRIGGER),
        ues=np.zeros((envs, scenario.users), UE),
        samples=np.zeros((envs, scenario.users, samples)),
        measured=Measurements._make(np.zeros(links, kind) for kind in (float, float, float, float, np.int64)),
        counts=np.zeros(links[0], COUNTS),
        errors=errors,
    )
