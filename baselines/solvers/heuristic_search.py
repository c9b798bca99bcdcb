"""Heuristic search for semi-elastic users (paper C, section 5): subcarriers first, then power.

`snr` is (K, N), linear, per watt. A subcarrier carries bandwidth * log2(1 + snr p), in the unit that the
utilities take. Both stages allocate one piece at a time by the same rule. While some users are short of
their tangent rate, the piece goes to the one with the largest tangent slope times added rate; after
that, to the user who gains the most utility.

One departure: a user to whom the piece would add no rate is passed over. As printed, a user short of its
tangent rate without a usable subcarrier would block the others, or waste all the power.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.subcarriers import Assignment, checked_frame
from rrm_env.baselines.solvers.tangent import Tangents, tangents
from rrm_env.baselines.solvers.users import per_nat
from rrm_env.cell.utility.curves import log_gain
from rrm_env.cell.utility.packing import AnyUtilities, pack
from rrm_env.numerics.arrays import Floats, Ints, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.sorting import argsort_descending
from rrm_env.numerics.waterfill import nats

STEPS = 4000  # the number of power increments, as in section 6.1

# The rows of a (4, K) array of bids: the rate that a user has, what its next piece would add, 1 if it is
# short of its tangent rate (0 if not, -1 if the piece is useless), and the log of the piece's worth.
_RATE, _ADDED, _URGENCY, _WORTH = range(4)


def hs(
    snr: ArrayLike, utility: AnyUtilities, power_w: float, bandwidth: float, steps: int = STEPS
) -> Assignment:
    """Heuristic search: Table 3, then Table 5 with `steps` equal increments of power.

    At equal power, each user bids for its best free subcarrier, until none is free. Sorting each user's
    subcarriers once replaces the paper's O(K N^2) scan; the increments cost O(steps (K + N)).
    """
    return _run(snr, utility, power_w, bandwidth, steps, sequential=False)


def hss(
    snr: ArrayLike, utility: AnyUtilities, power_w: float, bandwidth: float, steps: int = STEPS
) -> Assignment:
    """Heuristic sequential search: Table 4, then Table 5 with `steps` equal increments of power.

    At equal power, all users bid for each subcarrier in turn. O(K N + steps (K + N)).
    """
    return _run(snr, utility, power_w, bandwidth, steps, sequential=True)


def _run(
    snr: ArrayLike, utility: AnyUtilities, power_w: float, bandwidth: float, steps: int, sequential: bool
) -> Assignment:
    gains, power_w = checked_frame(snr, power_w)
    if not isinstance(steps, numbers.Integral) or steps < 1:
        raise ValueError(f"steps must be a whole number, at least 1; got {steps!r}")
    unit, (curves, tables) = per_nat(bandwidth), pack(utility, len(gains))
    tangent = tangents(curves, tables)
    rates = unit * np.log1p(gains * (power_w / gains.shape[1]))
    owner = (_assign_in_sequence if sequential else _assign_best_first)(rates, curves, tables, tangent)
    owned = gains[owner, np.arange(len(owner))]
    counts = _schedule_rates(owned * (power_w / steps), owner, curves, tables, tangent, unit, int(steps))
    return Assignment(owner, counts * (power_w / steps))


@kernel
def _assign_best_first(rates: Floats, curves: Records, tables: Floats, tangent: Tangents) -> Ints:
    """Assign the subcarriers as in Table 3: each user bids for its best free one."""
    users, subcarriers = rates.shape
    owner, bids = np.full(subcarriers, -1), np.zeros((4, users))
    order, rank = np.empty((users, subcarriers), np.int64), np.full(users, -1)
    for k in range(users):
        for position, n in enumerate(argsort_descending(rates[k])):
            order[k, position] = n
    for _ in range(subcarriers):
        for k in range(users):
            before = rank[k]
            while rank[k] < 0 or owner[order[k, rank[k]]] >= 0:
                rank[k] += 1
            if rank[k] != before:
                _bid(bids, k, rates[k, order[k, rank[k]]], curves, tables, tangent)
        k = _award(bids)
        owner[order[k, rank[k]]] = k
    return owner


@kernel
def _assign_in_sequence(rates: Floats, curves: Records, tables: Floats, tangent: Tangents) -> Ints:
    """Assign the subcarriers as in Table 4: all users bid for each in turn."""
    users, subcarriers = rates.shape
    owner, bids = np.full(subcarriers, -1), np.zeros((4, users))
    for n in range(subcarriers):
        for k in range(users):
            _bid(bids, k, rates[k, n], curves, tables, tangent)
        owner[n] = _award(bids)
    return owner


@kernel
def _schedule_rates(
    step_snr: Floats, owner: Ints, curves: Records, tables: Floats, tangent: Tangents, unit: float, steps: int
) -> Ints:
    """Table 5: how many increments each subcarrier gets, where one gives it a received SNR of `step_snr`.

    The next increment multiplies 1 + received SNR by 1 + `growth`, so a user's best subcarrier is the one
    with the largest growth.
    """
    users, subcarriers = len(curves), len(owner)
    counts, bids, best = np.full(subcarriers, 0), np.zeros((4, users)), np.full(users, -1)
    held, holds = np.empty((users, subcarriers), np.int64), np.full(users, 0)
    growth = np.empty((users, subcarriers))
    for n in range(subcarriers):
        k = owner[n]
        held[k, holds[k]], growth[k, holds[k]] = n, step_snr[n]
        holds[k] += 1
    for _ in range(steps):
        for k in range(users):
            if best[k] < 0:
                top, position = 0.0, 0
                for i in range(holds[k]):
                    if growth[k, i] > top:
                        top, position = growth[k, i], i
                best[k] = position
                _bid(bids, k, unit * nats(top), curves, tables, tangent)
        k = _award(bids)
        if bids[_URGENCY, k] < 0.0:
            break
        n = held[k, best[k]]
        counts[n] += 1
        growth[k, best[k]], best[k] = step_snr[n] / (1.0 + step_snr[n] * counts[n]), -1
    return counts


@leaf
def _bid(bids: Floats, k: int, added: float, curves: Records, tables: Floats, tangent: Tangents) -> None:
    rate = bids[_RATE, k]
    if added <= 0.0:
        urgency, worth = -1.0, 0.0
    elif rate < tangent.rate[k]:
        urgency, worth = 1.0, tangent.log_slope[k] + math.log(added)
    else:
        urgency, worth = 0.0, log_gain(curves[k], tables, rate, added)
    bids[_ADDED, k], bids[_URGENCY, k], bids[_WORTH, k] = added, urgency, worth


@leaf
def _award(bids: Floats) -> int:
    """Add the piece to the rate of the best bidder, the first among equals, and return that user."""
    winner = 0
    for k in range(1, bids.shape[1]):
        lead = bids[_URGENCY, k] - bids[_URGENCY, winner]
        if lead > 0.0 or (lead == 0.0 and bids[_WORTH, k] > bids[_WORTH, winner]):
            winner = k
    bids[_RATE, winner] += bids[_ADDED, winner]
    return winner
