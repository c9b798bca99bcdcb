"""Dividing a fluid resource among concave utilities: paper A's EA, MEA and GEA, and paper B's elastic.

Each maximises the sum of U_k(min(c_k r_k, Q_k)) over r >= 0 summing to at most `total`. `quality` (c),
`queue` (Q) and the result (r) are (K,). A user of zero quality gets nothing. u_k is the slope in r_k.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.market import clear_market, demands, make_bids
from rrm_env.baselines.solvers.roots import FAR, begin, resolution
from rrm_env.baselines.solvers.users import Users, checked_amount, checked_users
from rrm_env.cell.utility.curves import ALPHA, TABLE
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import kernel
from rrm_env.numerics.sorting import argsort_descending


def ea(quality: ArrayLike, total: float, utility: AnyUtilities) -> Floats:
    """Elastic allocation as paper A reads it (algorithm 1), for full buffers. It can exceed `total`.

    Finds the price x at which the inverses u_k^-1(x) sum to `total`, negative ones included, then raises
    those to zero: that overspends if any u_k(0) < x (lemma 1). Straight lines and Python functions have
    no inverse below zero, and count as zero there. O(K).
    """
    return _ea(checked_users("ea", quality, utility, None), checked_amount("total", total))


def mea(quality: ArrayLike, total: float, utility: AnyUtilities) -> Floats:
    """Modified elastic allocation (paper A, algorithm 2): the optimum for full buffers (theorem 3).

    Runs EA, drops the users whose u_k(0) is below its price, and repeats until there are none. O(K^2) at
    worst.
    """
    return solve_mea(checked_users("mea", quality, utility, None), checked_amount("total", total))


def gea(quality: ArrayLike, total: float, utility: AnyUtilities, queue: ArrayLike | None = None) -> Floats:
    """Generalised elastic allocation (paper A, algorithm 3): the optimum for any queues (theorem 4).

    As the price falls, user k goes from unserved to partly served at u_k(0), and on to fully served at
    u_k(Q_k / c_k). GEA makes these moves in order until demand reaches `total` (inequality 4), and the
    partly served then share the rest at one marginal utility. What no queue needs is left over.
    The paper tries the moves one by one; bisecting their sorted list finds the same one in O(K log K).
    """
    return solve_gea(checked_users("gea", quality, utility, queue), checked_amount("total", total))


def elastic(
    quality: ArrayLike, total: float, utility: AnyUtilities, queue: ArrayLike | None = None
) -> Floats:
    """Elastic allocation (paper B, section II-C): the optimum for concave utilities (theorem 2.5).

    Finds the price x at which the max(u_k^-1(x), 0) sum to `total`. Clipping before the sum is all that
    sets it apart from `ea`. The paper has no queues; here each inverse also stops at Q_k / c_k. O(K).
    """
    return _elastic(checked_users("elastic", quality, utility, queue), checked_amount("total", total))


@kernel
def _unclipped_bids(users: Users, total: float) -> tuple[Records, float]:
    """Bids that follow the inverse marginal utility below zero and above `total`, and a price to start at."""
    bids, start = make_bids(users, total), -FAR
    for k in range(len(bids)):
        bid, curve = bids[k], users.curves[k]
        if bid.most > 0.0:
            start = max(start, bid.exit)
            bid.exit, bid.most = -math.inf, min(users.queue[k] / users.quality[k], FAR)
            if not (curve.kind == TABLE or (curve.kind == ALPHA and curve.alpha == 0.0)):
                bid.entry, bid.least = math.inf, -FAR
    return bids, start


@kernel
def _ea(users: Users, total: float) -> Floats:
    bids, start = _unclipped_bids(users, total)
    resource = clear_market(users, bids, total, begin(start, -FAR, FAR))
    for k in range(len(resource)):
        resource[k] = max(resource[k], 0.0)
    return resource


@kernel
def solve_mea(users: Users, total: float) -> Floats:
    """`mea` on checked input."""
    bids, start = _unclipped_bids(users, total)
    while True:
        resource = clear_market(users, bids, total, begin(start, -FAR, FAR))
        feasible = True
        for k in range(len(bids)):
            if resource[k] < 0.0:  # u_k(0) is below the price
                bids[k].entry, feasible = -math.inf, False
        if feasible:
            return resource


@kernel
def solve_gea(users: Users, total: float) -> Floats:
    """`gea` on checked input."""
    return settle(users, make_bids(users, total), total)


@kernel
def settle(users: Users, bids: Records, total: float) -> Floats:
    """Run GEA on given bids. They must have been made for a total of at least `total`."""
    resource = np.empty(len(bids))
    if demands(users, bids, -FAR, resource) <= total:
        return resource
    # One user's exit is enough to bound the price if it alone would take everything.
    low, high = -FAR, FAR
    for k in range(len(bids)):
        if bids[k].most >= total:
            low = max(low, bids[k].exit - resolution(bids[k].exit))
    moves, count = np.empty(2 * len(bids)), 0
    for k in range(len(bids)):
        for price in (bids[k].entry, bids[k].exit):
            if low < price < high:
                moves[count] = price
                count += 1
    order = argsort_descending(moves[:count])
    first, last = 0, count
    while first < last:
        middle = (first + last) // 2
        price = moves[order[middle]]
        if demands(users, bids, price, resource) > total:
            low, last = price, middle
        else:
            high, first = price, middle + 1
    # Start just below the last move: if a linear utility entered there, its demand jumps at that price.
    return clear_market(users, bids, total, begin(high - resolution(high) if high < FAR else low, low, high))


@kernel
def _elastic(users: Users, total: float) -> Floats:
    bids = make_bids(users, total)
    resource = np.empty(len(bids))
    if demands(users, bids, -FAR, resource) <= total:
        return resource
    start = -FAR
    for k in range(len(bids)):
        start = max(start, bids[k].exit)
    return clear_market(users, bids, total, begin(start, -FAR, FAR))
