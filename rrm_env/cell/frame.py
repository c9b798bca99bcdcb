"""The frame transition. Every environment, single or batched, steps through `run_frame`.

To stop here in a debugger, set the environment variable NUMBA_DISABLE_JIT=1.
"""

from rrm_env.cell.mac.known import learn_outcomes, prepare_decision
from rrm_env.cell.mac.pipeline import keep_to_free, pipeline_of_cell, run_pipeline
from rrm_env.cell.mac.queues import admit, deliver_and_drop, queues_of_cell, transmit
from rrm_env.cell.phy.interference import interfere, report_interference
from rrm_env.cell.phy.power import count_airtime, count_retransmissions, spend_power
from rrm_env.cell.phy.transport_block import serve_full_buffers
from rrm_env.cell.state import (
    ARRIVED,
    BACKLOG,
    DROPPED,
    SERVED,
    UTILITY,
    Config,
    Coupling,
    FrameResults,
    Grants,
    Pipeline,
    Queues,
    SchedulerState,
)
from rrm_env.cell.utility.reward import compute_reward, compute_utilities, update_averages
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import leaf
from rrm_env.world.world import WorldArrays, reveal_frame, world_of_cell

SCRATCH_ROWS = 4


@leaf
def run_frame(
    config: Config,
    cells: Records,
    all_users: Records,
    coupling: Coupling | None,
    queues: Queues | None,
    pipeline: Pipeline | None,
    known: SchedulerState,
    now: WorldArrays,
    ahead: WorldArrays,
    grants: Grants,
    results: FrameResults,
    scratch: Floats,
) -> None:
    """Carry out a feasible allocation in each cell, and prepare the next frame.

    `now` holds this frame's channels and arrivals, and `ahead` those of the coming frames. `queues` is None
    where every buffer is full and no transport block fails; the compiler then leaves out all that uses it.
    `coupling` is likewise None unless several sites share the band, and `pipeline` unless the link is
    pipelined. Only then does `known` differ from the truth. `scratch` is (cells, SCRATCH_ROWS, K).
    """
    setup, profiles, tables = config.setup[0], config.profiles, config.tables
    if coupling is not None:
        # 0. Turn each user's SNR into its SINR under what the other sites send.
        interfere(setup, all_users, grants, coupling, now.snr, cells[0].frame)

    for b in range(len(cells)):
        cell, users, world = cells[b], all_users[b], world_of_cell(now, b)
        share, power, per_user = grants.share[b], grants.power[b], results.per_user[b]
        airtime, received_snr, efficiency, levels = scratch[b, 0], scratch[b, 1], scratch[b, 2], scratch[b, 3]

        # 1. Count the time that each user was granted, and take the transmit power from the budget.
        retransmitted = 0 if pipeline is None else keep_to_free(known.free[b], share)
        count_airtime(cell, share, airtime)
        results.power_w[b] = spend_power(setup, cell, users, share, power, airtime)
        if pipeline is not None:
            results.power_w[b] += count_retransmissions(setup, cell, retransmitted)

        if queues is None:
            # 2 and 3. Every grant is filled, and all its bits are delivered.
            serve_full_buffers(
                setup, users, world.snr, share, power, airtime, received_snr, efficiency, per_user[SERVED]
            )
        else:
            # 2. Choose each user's MCS, send retransmissions and then new data, and decode them.
            own = queues_of_cell(queues, b)
            if pipeline is None:
                transmit(setup, profiles, users, own, world, share, power, airtime, cell.frame)
            else:
                blocks = pipeline_of_cell(pipeline, b)
                run_pipeline(setup, profiles, known.users[b], blocks, own, world, share, airtime, cell.frame)
            # 3. Deliver the decoded bits in order, and drop the packets that have missed their deadline.
            deliver_and_drop(setup, profiles, users, own, cell.frame, per_user)
            if pipeline is not None:
                learn_outcomes(config, known.users[b], known.flows[b], blocks, own.flows, cell.frame, levels)

        # 4. Update the average throughputs, and from them the utilities and the reward.
        update_averages(setup, profiles, users, per_user[SERVED], levels)
        utility_sum = compute_utilities(setup, profiles, tables, users, levels, per_user[UTILITY])
        results.reward[b] = compute_reward(setup, profiles, tables, users, cell, utility_sum)
        cell.frame += 1

    # 5. Begin the next frame: the channels change, sessions start and end, and packets arrive.
    reveal_frame(ahead, cells[0].frame, now)
    if coupling is not None:
        report_interference(setup, coupling, now, ahead, cells[0].frame)
    if queues is not None:
        admit(config, all_users, queues, now.events, cells[0].frame)
        if pipeline is not None:
            prepare_decision(config, known, pipeline, all_users, queues)


@leaf
def add_frame(frame: FrameResults, sums: FrameResults) -> None:
    """Add the last frame to the results of a step of many frames. The backlog is the newest, and no sum."""
    for b in range(len(frame.reward)):
        sums.reward[b] += frame.reward[b]
        sums.power_w[b] += frame.power_w[b]
        for row in (UTILITY, SERVED, ARRIVED, DROPPED):
            for k in range(frame.per_user.shape[2]):
                sums.per_user[b, row, k] += frame.per_user[b, row, k]
        for k in range(frame.per_user.shape[2]):
            sums.per_user[b, BACKLOG, k] = frame.per_user[b, BACKLOG, k]
