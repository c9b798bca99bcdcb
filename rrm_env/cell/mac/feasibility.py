"""The check that the cell can carry an allocation out."""

import math

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.phy.power import equal_power, fit_power
from rrm_env.numerics.arrays import Floats, Ints, Record, Records
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.vectors import clear, dot

_TOLERANCE = 1e-6  # the relative excess of a share or a power that is accepted, and then scaled back

FEASIBLE, _BAD_SHARE, _OFF_GRAIN, _OVERBOOKED = range(4)
_BAD_POWER, _NOT_EQUAL, _OVER_BUDGET, _OVER_OWN_BUDGET = range(4, 8)

Fault = tuple[int, int, int, int, float]  # kind, cell, user, subchannel, value


@leaf
def accept(
    setups: Records,
    cells: Records,
    users: Records,
    asked_share: Floats,
    asked_power: Floats,
    share: Floats,
    power: Floats,
    booked: Floats,
) -> Fault:
    """Copy an allocation into `share` and `power`, or return its first fault.

    `asked_power` has no subchannels where None was given. `booked` (cells, N) is scratch.
    """
    setup = setups[0]
    for b in range(len(cells)):
        kind, k, n, value = _accept_share(setup, asked_share[b], share[b], booked[b])
        if kind == FEASIBLE and asked_power.shape[2] > 0:
            kind, k, n, value = _accept_power(setup, cells[b], users[b], asked_power[b], share[b], power[b])
        elif kind == FEASIBLE:
            equal_power(setup, cells[b], users[b], share[b], power[b])
        if kind != FEASIBLE:
            return kind, b, k, n, value
    return FEASIBLE, 0, 0, 0, 0.0


@leaf
def accept_owners(
    setups: Records, cells: Records, owner: Ints, watts: Floats, share: Floats, power: Floats
) -> bool:
    """A faster `accept` for whole subchannels within the cell's budget. False means: use `accept` instead."""
    if setups[0].power_rule != state.PER_FRAME and setups[0].power_rule != state.AVERAGE:
        return False
    for b in range(len(cells)):
        spent = 0.0
        for n in range(watts.shape[1]):
            spent += watts[b, n] if watts[b, n] >= 0.0 else math.inf
        if not spent <= cells[b].credit * (1.0 + 1e-13):
            return False
    for b in range(len(cells)):
        assign_subchannels(owner[b], watts[b], share[b], power[b])
    return True


@leaf
def assign_subchannels(owner: Ints, watts: Floats, share: Floats, power: Floats) -> None:
    """Give each subchannel whole to its owner, at its watts. Power without a share is left as it was."""
    clear(share)
    for n in range(len(owner)):
        share[owner[n], n], power[owner[n], n] = 1.0, watts[n]


def explain(fault: Fault, setup: Record, cells: Records, users: Records) -> str:
    """A fault that `accept` found, in words."""
    kind, b, k, n, value = fault
    reason = {
        _BAD_SHARE: f"share[{k}, {n}] is {value:g}; a share must not be NaN, infinite or negative",
        _OFF_GRAIN: f"share[{k}, {n}] is {value:g}, but this cell's grain is whole "
        + ("subchannels" if setup["units"] == 1 else f"slots, 1/{setup['units']} of the frame each"),
        _OVERBOOKED: f"the shares of subchannel {n} sum to {value:.7g}, which is more than the whole frame",
        _BAD_POWER: f"power[{k}, {n}] is {value:g}; a power must not be NaN, infinite or negative",
        _NOT_EQUAL: f"power[{k}, {n}] is {value:g} W, but this cell's is an equal {setup['equal_w']:g} W; "
        "pass power=None, or set cell.power to 'frame' or 'average'",
        _OVER_BUDGET: f"it spends {value:.7g} W, but the power budget allows {cells[b]['credit']:.7g} W now",
        _OVER_OWN_BUDGET: f"user {k} spends {value:.7g} W; its power credit is {users[b, k]['credit']:.7g} W",
    }[kind]
    env, site = divmod(b, sites := setup["sites"])
    where = f" in cell {env}" if len(cells) > sites else ""
    if sites > 1:
        where += f" at site {site}"
    return f"infeasible Allocation{where}: {reason}"


@leaf
def _accept_share(setup: Record, asked: Floats, share: Floats, booked: Floats) -> tuple[int, int, int, float]:
    users, subchannels = asked.shape
    units = float(setup.units)
    for n in range(subchannels):
        booked[n] = 0.0
    for k in range(users):
        faults = 0
        for n in range(subchannels):  # no branch, so that it runs on vector registers
            part = asked[k, n]
            share[k, n] = np.rint(part * units) * (1.0 / units) if units > 0.0 else part
            booked[n] += share[k, n]
            faults += not ((part >= 0.0) & (abs(share[k, n] - part) <= _TOLERANCE))
        if faults:
            for n in range(subchannels):
                if not 0.0 <= asked[k, n] < math.inf:
                    return _BAD_SHARE, k, n, asked[k, n]
                if not abs(share[k, n] - asked[k, n]) <= _TOLERANCE:
                    return _OFF_GRAIN, k, n, asked[k, n]
    for n in range(subchannels):
        if booked[n] > 1.0 + _TOLERANCE:
            return _OVERBOOKED, 0, n, booked[n]
        if booked[n] > 1.0 + 1e-13:
            for k in range(users):
                share[k, n] /= booked[n]
    return FEASIBLE, 0, 0, 0.0


@leaf
def _accept_power(
    setup: Record, cell: Record, users: Records, asked: Floats, share: Floats, power: Floats
) -> tuple[int, int, int, float]:
    spent, fits = 0.0, True
    for k in range(len(users)):
        faults = 0
        for n in range(asked.shape[1]):  # no branch, so that it runs on vector registers
            faults += not ((asked[k, n] >= 0.0) & (asked[k, n] < math.inf))
        if faults or setup.power_rule == state.EQUAL:
            for n in range(asked.shape[1]):
                if not 0.0 <= asked[k, n] < math.inf:
                    return _BAD_POWER, k, n, asked[k, n]
                if (
                    setup.power_rule == state.EQUAL
                    and share[k, n] > 0.0
                    and abs(asked[k, n] / setup.equal_w - 1.0) > _TOLERANCE
                ):
                    return _NOT_EQUAL, k, n, asked[k, n]
        for n in range(power.shape[1]):
            power[k, n] = asked[k, n]
        own = dot(share[k], asked[k])
        if setup.power_rule == state.AVERAGE_PER_USER and own > users[k].credit:
            if own > users[k].credit * (1.0 + _TOLERANCE):
                return _OVER_OWN_BUDGET, k, 0, own
            fits = False
        spent += own
    if setup.power_rule != state.EQUAL:
        if spent > cell.credit * (1.0 + _TOLERANCE):
            return _OVER_BUDGET, 0, 0, spent
        if not fits or spent > cell.credit * (1.0 + 1e-13):
            fit_power(setup, cell, users, share, power)
    return FEASIBLE, 0, 0, 0.0
