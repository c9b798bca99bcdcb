"""The frame transition. Every environment, single or batched, steps through `run_frame`.

To stop here in a debugger, set the environment variable NUMBA_DISABLE_JIT=1.
"""

from rrm_env.cell.mac.queues import admit, deliver_and_drop, queues_of_cell, transmit
from rrm_env.cell.phy.interference import interfere, report_interference
from rrm_env.cell.phy.power import count_airtime, spend_power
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
    Queues,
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
    now: WorldArrays,
    ahead: WorldArrays,
    grants: Grants,
    results: FrameResults,
    scratch: Floats,
) -> None:
    """Carry out a feasible allocation in each cell, and prepare the next frame.

    `now` holds this frame's channels and arrivals, and `ahead` those of the coming frames. `queues` is None
    where every buffer is full and no transport block fails; the compiler then leaves out all that uses it.
    `coupling` is likewise None unless several sites share the band. `scratch` is (cells, SCRATCH_ROWS, K).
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
        count_airtime(cell, share, airtime)
        results.power_w[b] = spend_power(setup, cell, users, share, power, airtime)

        if queues is None:
            # 2 and 3. Every grant is filled, and all its bits are delivered.
            serve_full_buffers(
                setup, users, world.snr, share, power, airtime, received_snr, efficiency, per_user[SERVED]
            )
        else:
            # 2. Choose each user's MCS, send retransmissions and then new data, and decode them.
            transmit(
                setup, profiles, users, queues_of_cell(queues, b), world, share, power, airtime, cell.frame
            )
            # 3. Deliver the decoded bits in order, and drop the packets that have missed their deadline.
            deliver_and_drop(profiles, users, queues_of_cell(queues, b), cell.frame, per_user)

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
