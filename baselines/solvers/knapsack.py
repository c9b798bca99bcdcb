"""The exact optimum for hard-QoS and elastic users, which paper B shows to be NP-hard (lemma 2.1)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.fluid import settle
from rrm_env.baselines.solvers.hard_qos import FIT, Requests, take_requests, utility_change
from rrm_env.baselines.solvers.market import demands, make_bids
from rrm_env.baselines.solvers.users import Users, checked_amount, checked_count, checked_users
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import kernel, leaf


def knapsack(
    quality: ArrayLike,
    total: float,
    utility: AnyUtilities,
    queue: ArrayLike | None = None,
    max_nodes: int = 2**22,
) -> Floats:
    """The resource of each user, (K,), that maximises a sum of step and concave utilities.

    Branches depth first on whom to admit, in the order of `hq`; the elastic users share the rest. A branch
    is cut when its Lagrangian bound cannot beat the best so far. Once a user is refused, so is any that
    needs as much and is worth no more, which makes identical steps O(K^2) nodes. Past `max_nodes` it raises
    ValueError; the default is enough for any 21 hard-QoS users.
    Each admitted user gets its full need. A step also counts as met a little short of that, so to bound
    every policy, divide `total` by 1 - STEP_TOLERANCE.
    """
    users = checked_users("knapsack", quality, utility, queue, steps=True)
    resource, proven = _search(users, checked_amount("total", total), checked_count("max_nodes", max_nodes))
    if not proven:
        raise ValueError(
            f"knapsack could not finish {len(resource)} users in {max_nodes} nodes; "
            "raise max_nodes, or use mixed, which is within one user's worth of the optimum"
        )
    return resource


@kernel
def _search(users: Users, total: float, max_nodes: int) -> tuple[Floats, bool]:
    """The best allocation, and whether it is proven. Elastic utility is relative to that at `total`."""
    requests = take_requests(users, total)
    count, bids = len(requests.user), make_bids(users, total)
    whole = settle(users, bids, total)
    surplus, wanted = np.empty(count), np.empty(len(whole))
    for i in range(count):
        price = requests.worth[i] / requests.need[i]
        cost = price * demands(users, bids, math.log(price), wanted)
        surplus[i] = utility_change(users, whole, wanted) - cost

    # The path: whether each request above `depth` is admitted, and what is left and earned at each depth.
    admitted, left, earned = np.zeros(count, np.int64), np.empty(count + 1), np.empty(count + 1)
    depth, left[0], earned[0] = 0, total, 0.0
    best, resource = 0.0, whole
    for _ in range(max_nodes):
        if earned[depth] + _bound(requests, surplus, depth, left[depth] + FIT * total) > best:
            if depth < count:
                fits = requests.need[depth] <= left[depth] + FIT * total
                admitted[depth] = fits and not _dominated(requests, admitted, depth)
                left[depth + 1] = left[depth] - admitted[depth] * requests.need[depth]
                earned[depth + 1] = earned[depth] + admitted[depth] * requests.worth[depth]
                depth += 1
                continue
            shared = settle(users, bids, max(left[depth], 0.0))
            reached = earned[depth] + utility_change(users, whole, shared)
            if reached > best:
                best, resource = reached, shared
                for i in range(count):
                    resource[requests.user[i]] = admitted[i] * requests.need[i]
        while depth > 0 and not admitted[depth - 1]:
            depth -= 1
        if depth == 0:
            return resource, True
        admitted[depth - 1], left[depth], earned[depth] = 0, left[depth - 1], earned[depth - 1]
    return resource, False


@leaf
def _bound(requests: Requests, surplus: Floats, depth: int, left: float) -> float:
    """The most that `left` can add through the requests from `depth` on and the elastic users.

    Any price gives a bound: `left` sold at that price, plus everyone's surplus from buying at it. This is
    the least over zero and each request's worth per unit, at which the elastic users keep `surplus`.
    """
    bound, worth = math.inf, 0.0
    for i in range(len(surplus)):
        at_price = worth + left * requests.worth[i] / requests.need[i] + surplus[i]
        if -math.inf < at_price < bound:
            bound = at_price
        if i >= depth:
            worth += requests.worth[i]
            left -= requests.need[i]
    return min(bound, worth)


@leaf
def _dominated(requests: Requests, admitted: Ints, i: int) -> bool:
    """Whether an earlier request was refused that needs no more than request i and is worth no less."""
    for j in range(i):
        if (
            not admitted[j]
            and requests.need[j] <= requests.need[i]
            and requests.worth[j] >= requests.worth[i]
        ):
            return True
    return False
