"""Paper B's algorithms for hard-QoS users, alone or beside elastic ones, and those it compares them with.

A hard-QoS user has a step utility: it is worth `weight` once c r reaches `scale`, and nothing before. One
whose queue is too short for that is never admitted. `quality` (c), `queue` and the result (r) are (K,).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.fluid import settle
from rrm_env.baselines.solvers.market import make_bids
from rrm_env.baselines.solvers.users import Users, checked_amount, checked_array, checked_users
from rrm_env.cell.utility.curves import STEP, STEP_TOLERANCE, log_gain
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Ints, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.sorting import argsort_descending

FIT = 1e-12  # a request may exceed what is left by this part of the total, to allow for rounding


class Requests(NamedTuple):
    """The hard-QoS users who could be served, by falling worth per unit of resource."""

    user: Ints
    need: Floats  # resource
    worth: Floats


def hq(quality: ArrayLike, total: float, utility: AnyUtilities, queue: ArrayLike | None = None) -> Floats:
    """HQ allocation (section II-B), for step utilities only.

    Goes through the users by falling worth * c / scale, and gives each the scale / c that it needs if that
    much is left. It is within the largest single worth of the optimum, and optimal for identical steps
    (theorems 2.2 and 2.3). An exact fit is admitted, though step 5 as printed refuses it. O(K log K).
    """
    users = checked_users("hq", quality, utility, queue, steps=True)
    k = _first_elastic(users.curves)
    if k >= 0:
        raise ValueError(f"hq needs step utilities, but user {k}'s is concave; mixed takes both")
    return _hq(users, checked_amount("total", total))


def mixed(quality: ArrayLike, total: float, utility: AnyUtilities, queue: ArrayLike | None = None) -> Floats:
    """Mixed allocation (section II-D), for step and concave utilities together.

    Goes through the hard-QoS users in the order of `hq`, skipping any that does not fit, and stops at the
    first whose worth is no more than the elastic users would lose. These share the rest optimally. It is
    within the largest single worth of the optimum, and optimal for identical steps (theorems 2.7 and 2.8).
    Step 6's integral is taken exactly, as the difference of two elastic optima. O(K^2 log K).
    """
    return _mixed(checked_users("mixed", quality, utility, queue, steps=True), checked_amount("total", total))


def proportional(quality: ArrayLike, total: float, exponent: float) -> Floats:
    """Resource in proportion to quality^exponent, whatever the utilities (section III). O(K).

    An exponent of 1 puts throughput first, 0 gives equal shares, and -1 gives equal throughputs. A user of
    zero quality gets nothing.
    """
    quality, total = checked_array("quality", quality, "users"), checked_amount("total", total)
    if not math.isfinite(exponent):
        raise ValueError(f"exponent must be finite, not {exponent}")
    return _proportional(quality, total, float(exponent))


@kernel
def _proportional(quality: Floats, total: float, exponent: float) -> Floats:
    resource, largest, summed = np.zeros(len(quality)), -math.inf, 0.0
    for c in quality:
        if c > 0.0:
            largest = max(largest, exponent * math.log(c))
    for k in range(len(quality)):
        if quality[k] > 0.0:
            resource[k] = math.exp(exponent * math.log(quality[k]) - largest)
            summed += resource[k]
    for k in range(len(quality)):
        resource[k] *= total / max(summed, 1.0)
    return resource


@leaf
def _first_elastic(curves: Records) -> int:
    for k in range(len(curves)):
        if curves[k].kind != STEP:
            return k
    return -1


@kernel
def take_requests(users: Users, total: float) -> Requests:
    """List the hard-QoS users, and zero their queues in `users` so that only the elastic ones bid."""
    needs, keys, count = np.empty(len(users.quality)), np.zeros(len(users.quality)), 0
    for k in range(len(needs)):
        curve = users.curves[k]
        if curve.kind == STEP:
            enough = curve.scale * (1.0 - STEP_TOLERANCE) - curve.shift
            needs[k] = min(curve.scale - curve.shift, users.queue[k]) / users.quality[k]
            if 0.0 < enough <= users.queue[k] and needs[k] <= total * (1.0 + FIT):
                keys[k] = curve.weight / needs[k]
                count += 1
            users.queue[k] = 0.0
    requests = Requests(argsort_descending(keys)[:count], np.empty(count), np.empty(count))
    for i, k in enumerate(requests.user):
        requests.need[i], requests.worth[i] = needs[k], users.curves[k].weight
    return requests


@leaf
def utility_change(users: Users, before: Floats, after: Floats) -> float:
    """What the elastic users gain in all as their resource goes from `before` to `after`."""
    change = 0.0
    for k in range(len(before)):
        c, step = users.quality[k], after[k] - before[k]
        gain = log_gain(users.curves[k], users.tables, c * min(before[k], after[k]), c * abs(step))
        change += math.copysign(math.exp(gain), step)
    return change


@kernel
def _hq(users: Users, total: float) -> Floats:
    requests, resource, left = take_requests(users, total), np.zeros(len(users.quality)), total
    for i, need in enumerate(requests.need):
        if need <= left + FIT * total:
            resource[requests.user[i]] = need
            left -= need
    return resource


@kernel
def _mixed(users: Users, total: float) -> Floats:
    requests, resource, left = take_requests(users, total), np.zeros(len(users.quality)), total
    bids = make_bids(users, total)
    elastic = settle(users, bids, left)
    for i, need in enumerate(requests.need):
        if need <= left + FIT * total:
            squeezed = settle(users, bids, max(left - need, 0.0))
            if not requests.worth[i] + utility_change(users, elastic, squeezed) > 0.0:
                break
            resource[requests.user[i]], elastic = need, squeezed
            left -= need
    for k in range(len(resource)):
        resource[k] += elastic[k]
    return resource
