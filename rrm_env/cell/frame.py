"""The frame transition: every environment, single or batched, steps through `transmit`."""

import math

from rrm_env.arrays import Floats, Record, Records, Singles
from rrm_env.cell import state
from rrm_env.cell.link import efficiency, needed_snr
from rrm_env.cell.queues import send, settle
from rrm_env.cell.reward import credit_user, reward_of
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
    queues, the frame's events and the reported channel; given None, all that uses them is compiled out.
    """
    setup = setups[0]
    for b in range(len(cells)):
        cell, total, spent = cells[b], 0.0, 0.0
        for k in range(len(profiles)):
            profile, user = profiles[k], users[b, k]
            time, watts = _cost(setup, share[b, k], power[b, k])
            served = arrived = dropped = utility = 0.0
            backlog, idle = math.inf, False
            if traffic is None:
                served = _capacity(setup, snr[b, k], 1.0, share[b, k], power[b, k], time)
            else:
                queues, events, reported = traffic
                flow, blocks = queues.flows[b, k], queues.blocks[b, k]
                idle = not profile.full and flow.admitted == flow.done
                if time > 0.0 and user.queue > 0.0:
                    known, margin = reported[b, k] if setup.errors else snr[b, k], 0.0
                    bits = _capacity(setup, known, user.offset, share[b, k], power[b, k], time)
                    if setup.errors:
                        margin = _margin(setup, snr[b, k], known, user.offset, share[b, k], power[b, k])
                    send(setup, profile, user, flow, blocks, bits, margin, events[b, k].luck, cell.frame)
                if user.active:
                    settle(profile, user, flow, queues.bursts[b, k], blocks, queues.delays[b], cell.frame)
                served, arrived, dropped = flow.served, flow.arrived, flow.dropped
                if not (profile.full and user.active):
                    backlog = flow.admitted - flow.done
            if user.active:
                utility = credit_user(profile, tables, user, served / setup.frame_s, idle)
            user.total_bits += served
            if setup.budget == state.AVERAGE_PER_USER:
                user.credit += setup.power_w / len(profiles) - watts
            ledger[b, state.UTILITY, k], ledger[b, state.SERVED, k] = utility, served
            ledger[b, state.ARRIVED, k], ledger[b, state.DROPPED, k] = arrived, dropped
            ledger[b, state.BACKLOG, k] = backlog
            total, spent = total + utility, spent + watts
            cell.used += time
        totals[b, REWARD] = reward_of(setup, profiles, tables, users[b], cell, total)
        totals[b, POWER] = spent
        cell.frame += 1
        cell.energy += spent
        if setup.budget >= state.AVERAGE:
            cell.credit += setup.power_w - spent


@inline
def _cost(setup: Record, share: Floats, power: Floats) -> tuple[float, float]:
    """The subchannel-frames and the watts that one user's grant takes."""
    time = share[0] if len(share) == 1 else total_of(share)
    return time, dot(share, power) if len(power) and time > 0.0 else time * setup.equal_w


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
