"""Transmit power: what a frame spends, and how powers are kept within the budget.

`share` and `power` are one cell's, (K, N). `power` has no subchannels where it is always equal.
"""

from rrm_env.cell.state import AVERAGE, AVERAGE_PER_USER
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import dot, scale, total_of


@inline
def count_airtime(cell: Record, share: Floats, airtime: Floats) -> None:
    """Fill `airtime` (K,) with each user's subchannel-frames, and add their sum to the episode's total."""
    if share.shape[1] == 1:  # testing this outside the loop is measurably faster
        for k in range(len(airtime)):
            airtime[k] = share[k, 0]
    else:
        for k in range(len(airtime)):
            airtime[k] = total_of(share[k])
    cell.airtime += total_of(airtime)


@inline
def spend_power(
    setup: Record, cell: Record, users: Records, share: Floats, power: Floats, airtime: Floats
) -> float:
    """Return the frame's mean power in watts, and take it from the credit of an average budget."""
    spent_w: float = 0.0
    if power.shape[1] == 0:
        spent_w = total_of(airtime) * setup.equal_w
    else:
        for k in range(len(users)):
            user_w = dot(share[k], power[k]) if airtime[k] > 0.0 else 0.0
            spent_w += user_w
            if setup.power_rule == AVERAGE_PER_USER:
                users[k].credit += setup.power_w / len(users) - user_w
    cell.energy += spent_w
    if setup.power_rule == AVERAGE or setup.power_rule == AVERAGE_PER_USER:
        cell.credit += setup.power_w - spent_w
    return spent_w


@inline
def count_retransmissions(setup: Record, cell: Record, subchannels: int) -> float:
    """Count the subchannels that HARQ took outside the grants, at equal power, and return their watts."""
    cell.airtime += subchannels
    cell.energy += subchannels * setup.equal_w
    return float(subchannels * setup.equal_w)


@inline
def equal_power(setup: Record, cell: Record, users: Records, share: Floats, power: Floats) -> None:
    """Set equal power, or less for a user whose own credit does not cover it."""
    if power.shape[1] > 0:
        for k in range(power.shape[0]):
            for n in range(power.shape[1]):
                power[k, n] = setup.equal_w
        if setup.power_rule == AVERAGE_PER_USER:
            fit_power(setup, cell, users, share, power)


@leaf
def fit_power(setup: Record, cell: Record, users: Records, share: Floats, power: Floats) -> None:
    """Scale the powers down into the budget."""
    spent_w = 0.0
    for k in range(len(users)):
        user_w = dot(share[k], power[k])
        if setup.power_rule == AVERAGE_PER_USER and user_w > users[k].credit:
            scale(power[k], users[k].credit / user_w)
            user_w = users[k].credit
        spent_w += user_w
    if spent_w > cell.credit * (1.0 + 1e-13):
        for k in range(len(users)):
            scale(power[k], cell.credit / spent_w)
