"""Marginal utility as a price: what users demand at a price, and the price at which that sums to a total.

With u_k(r) = c_k U_k'(c_k r), this is the inverse aggregate marginal utility of papers A and B, and the
multiplier of paper E's equation 4. Every price is a logarithm.
"""

import math

import numpy as np

from rrm_env.baselines.solvers.roots import Search, narrow
from rrm_env.baselines.solvers.users import Users
from rrm_env.cell.utility.curves import demand, demand_slope, log_slope
from rrm_env.numerics.arrays import Floats, Records, record_type
from rrm_env.numerics.jit import kernel, leaf

BID = record_type(
    offset=float,  # ln u(r) - ln U'(c r)
    entry=float,  # ln u(0): from this price up the user takes nothing
    exit=float,  # ln u(most): from this price down it takes `most`
    least=float,
    most=float,
)
_TOLERANCE = 1e-13  # relative to the total


@kernel
def make_bids(users: Users, total: float) -> Records:
    """Each user's demand, held between 0 and the lesser of `total` and what empties its queue."""
    bids = np.empty(len(users.quality), BID)
    for k in range(len(bids)):
        bid, c, curve = bids[k], users.quality[k], users.curves[k]
        bid.offset, bid.entry, bid.exit, bid.least = 0.0, -math.inf, -math.inf, 0.0
        bid.most = min(users.queue[k] / c, total) if c > 0.0 else 0.0
        if bid.most > 0.0:
            bid.offset = math.log(c)
            bid.entry = bid.offset + log_slope(curve, users.tables, 0.0)
            bid.exit = bid.offset + log_slope(curve, users.tables, c * bid.most)
    return bids


@leaf
def demands(users: Users, bids: Records, log_price: float, resource: Floats) -> float:
    """Fill `resource` (K,) with each user's inverse marginal utility at `log_price`; return their sum."""
    total = 0.0
    for k in range(len(bids)):
        bid = bids[k]
        if log_price >= bid.entry:
            resource[k] = 0.0
        elif log_price <= bid.exit:
            resource[k] = bid.most
        else:
            wanted = demand(users.curves[k], users.tables, log_price - bid.offset) / users.quality[k]
            resource[k] = min(max(wanted, bid.least), bid.most)
        total += resource[k]
    return total


@kernel
def clear_market(users: Users, bids: Records, total: float, search: Search) -> Floats:
    """The demands, (K,), at the price within the bracket of `search` at which they sum to `total`."""
    resource = np.empty(len(bids))
    while not search.closed:
        excess = demands(users, bids, search.at, resource) - total
        if abs(excess) <= _TOLERANCE * total:
            return resource
        search = narrow(search, excess, _price_step(users, bids, search.at, resource, excess))
    more = np.empty(len(bids))
    demands(users, bids, search.low, more)
    demands(users, bids, search.high, resource)
    blend(resource, more, total)
    return resource


@leaf
def blend(less: Floats, more: Floats, total: float) -> None:
    """Move `less` towards `more` until it sums to `total`.

    Between two prices that rounding cannot tell apart, demand still jumps where a utility is straight or
    the total is tiny. Every mixture of the two demands is then optimal.
    """
    short, jump, widest = total, 0.0, 0
    for k in range(len(less)):
        short -= less[k]
        jump += more[k] - less[k]
        if more[k] - less[k] > more[widest] - less[widest]:
            widest = k
    part = min(max(short / jump, 0.0), 1.0) if jump > 0.0 else 0.0
    rest = total
    for k in range(len(less)):
        if k != widest:
            less[k] += part * (more[k] - less[k])
            rest -= less[k]
    less[widest] = min(max(rest, less[widest]), more[widest])


@leaf
def _price_step(users: Users, bids: Records, log_price: float, resource: Floats, excess: float) -> float:
    """A Newton step that takes the sum of demands for a + b exp(-bend * price), or NaN if there is none.

    That is exact when the users between their limits are all exponential, all logarithmic, or of one alpha.
    """
    slope, bend = 0.0, 0.0
    for k in range(len(bids)):
        if bids[k].exit < log_price < bids[k].entry and resource[k] < bids[k].most:
            c = users.quality[k]
            fall, growth = demand_slope(users.curves[k], users.tables, c * resource[k])
            slope += fall / c
            bend += growth * fall / c
    if not 0.0 < slope < math.inf:
        return math.nan
    bend /= slope
    ratio = bend * excess / slope
    return -math.log1p(-ratio) / bend if bend > 0.0 and ratio < 1.0 else excess / slope
