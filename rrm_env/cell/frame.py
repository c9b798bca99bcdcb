"""The frame transition: every environment, single or batched, steps through `transmit`."""

import math

from rrm_env.arrays import Floats, Record, Records, Singles
from rrm_env.cell import state
from rrm_env.cell.link import efficiencies, efficiency, needed_snr
from rrm_env.cell.queues import send, settle
from rrm_env.cell.reward import credit_users, reward_of
from rrm_env.cell.state import Queues
from rrm_env.cell.vectors import dot, total_of
from rrm_env.jit import inline, leaf

REWARD, POWER = range(2)  # the columns of `totals`


@leaf
def transmit(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    share: Floats,
    power: Floats,
    ledger: Floats,
    totals: Floats,
    traffic: tuple[Queues, Records, Singles] | None,
) -> None:
    """Carry out a feasible allocation in each cell, and account for it.

    snr (cells, K, width) is the true channel. share and power are (cells, K, N); power has no subchannels
    where it is equal. The results go to ledger (cells, 5, K) and totals (cells, 2). `traffic` holds the
    queues, the frame's events and the reported channel; given None, all that uses them is compiled out,
    and the ledger's arrivals, drops and backlogs stay as they are.
    """
    setup = setups[0]
    for b in range(len(cells)):
        cell, served = cells[b], ledger[b, state.SERVED]
        time = ledger[b, state.UTILITY]  # each user's subchannel-frames, until the utilities replace them
        spent = _charge(setup, cell, users[b], share[b], power[b], time)
        if traffic is None:
            _serve_full_buffers(setup, users[b], snr[b], share[b], power[b], time, served)
        else:
            _serve_queues(setup, profiles, cell, users[b], snr[b], share[b], power[b], ledger[b], traffic, b)
        total = credit_users(setup, profiles, tables, users[b], served, ledger[b, state.UTILITY])
        totals[b, REWARD] = reward_of(setup, profiles, tables, users[b], cell, total)
        totals[b, POWER] = spent
        cell.frame += 1


@inline
def _charge(setup: Record, cell: Record, users: Records, share: Floats, power: Floats, time: Floats) -> float:
    """Fill `time`, take the frame's power from the credits, and return that power."""
    if share.shape[1] == 1:  # outside the loop, where the test is measurably cheaper
        for k in range(len(time)):
            time[k] = share[k, 0]
    else:
        for k in range(len(time)):
            time[k] = total_of(share[k])
    used = total_of(time)
    spent: float = 0.0 if power.shape[1] else used * setup.equal_w
    for k in range(len(time) if power.shape[1] else 0):
        watts = dot(share[k], power[k]) if time[k] > 0.0 else 0.0
        spent += watts
        if setup.budget == state.AVERAGE_PER_USER:
            users[k].credit += setup.power_w / len(time) - watts
    cell.used += used
    cell.energy += spent
    if setup.budget >= state.AVERAGE:
        cell.credit += setup.power_w - spent
    return spent


@inline
def _serve_full_buffers(
    setup: Record, users: Records, snr: Singles, share: Floats, power: Floats, time: Floats, served: Floats
) -> None:
    if snr.shape[1] == 1 and power.shape[1] == 0:  # one SNR a user, so that all go as one vector
        for k in range(len(served)):
            served[k] = snr[k, 0] * setup.equal_w
        efficiencies(setup, users, served)
        for k in range(len(served)):
            served[k] = time[k] * served[k] * setup.symbols_hz * setup.frame_s
    else:
        for k in range(len(served)):
            served[k] = _capacity(setup, snr[k], 1.0, share[k], power[k], time[k])


@inline
def _serve_queues(
    setup: Record,
    profiles: Records,
    cell: Record,
    users: Records,
    snr: Singles,
    share: Floats,
    power: Floats,
    ledger: Floats,
    traffic: tuple[Queues, Records, Singles],
    b: int,
) -> None:
    queues, events, reported = traffic
    for k in range(len(users)):
        profile, user, time = profiles[k], users[k], ledger[state.UTILITY, k]
        flow, blocks = queues.flows[b, k], queues.blocks[b, k]
        if time > 0.0 and user.queue > 0.0:
            known, margin = reported[b, k] if setup.errors else snr[k], 0.0
            bits = _capacity(setup, known, user.offset, share[k], power[k], time)
            if setup.errors:
                margin = _margin(setup, snr[k], known, user.offset, share[k], power[k])
            send(setup, profile, user, flow, blocks, bits, margin, events[b, k].luck, cell.frame)
        if user.active:
            settle(profile, user, flow, queues.bursts[b, k], blocks, queues.delays[b], cell.frame)
        ledger[state.SERVED, k], ledger[state.ARRIVED, k] = flow.served, flow.arrived
        ledger[state.DROPPED, k] = flow.dropped
        ledger[state.BACKLOG, k] = math.inf if profile.full and user.active else flow.admitted - flow.done


@inline
def _capacity(setup: Record, snr: Singles, offset: float, share: Floats, power: Floats, time: float) -> float:
    """The bits that one user's grant can carry."""
    bits = 0.0
    if time > 0.0 and len(snr) == 1 and len(power) == 0:
        bits = time * efficiency(setup, snr[0] * setup.equal_w, offset)
    elif time > 0.0:
        for n in range(len(share)):
            if share[n] > 0.0:
                watts = power[n] if len(power) else setup.equal_w
                bits += share[n] * efficiency(setup, snr[min(n, len(snr) - 1)] * watts, offset)
    return float(bits * setup.symbols_hz * setup.frame_s)


@leaf
def _margin(
    setup: Record, snr: Singles, reported: Singles, offset: float, share: Floats, power: Floats
) -> float:
    """A block's true SNR over the SNR that its schemes need, both as means of ln(1 + SNR)."""
    time = have = need = 0.0
    for n in range(len(share)):
        if share[n] > 0.0:
            watts, column = power[n] if len(power) else setup.equal_w, min(n, len(snr) - 1)
            if efficiency(setup, reported[column] * watts, offset) > 0.0:
                time += share[n]
                have += share[n] * math.log1p(snr[column] * watts)
                need += share[n] * math.log1p(needed_snr(setup, reported[column] * watts, offset))
    return math.expm1(have / time) / math.expm1(need / time) if need > 0.0 else 0.0
