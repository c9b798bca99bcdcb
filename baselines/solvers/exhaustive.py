"""The exact optimum of paper D's problem 2, by exhaustive search (section III)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.subcarriers import Assignment, checked_frame, checked_logs, relative_weights
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import kernel
from rrm_env.numerics.waterfill import max_weighted_rate, nats, water_fill, weighted_rate

MAX_WORK = 1e8  # the most assignments x subcarriers to search, which takes a few seconds


def opt(snr: ArrayLike, log_weights: ArrayLike, power_w: float) -> Assignment:
    """OPT: water-fill every assignment of candidate users to subcarriers, and keep the best.

    The arguments are those of `fpa`. A user is no candidate for a subcarrier if another's curve
    w ln(1 + snr p) lies on or above its own for all p up to `power_w` (Fig. 1). The search is still
    O(N K^N) at worst: it raises ValueError if the assignments left, times N, exceed `MAX_WORK`. That
    never happens at a size for which `always_finishes` holds.

    Beyond the paper, a dual bound then rules out most candidates without changing the optimum.
    """
    gains, power_w = checked_frame(snr, power_w)
    weights = relative_weights(gains, checked_logs("log_weights", log_weights, len(gains)))
    users, count = candidates(gains, weights, power_w)
    digits = float(np.log10(count).sum())
    if digits > math.log10(MAX_WORK / len(count)):
        raise ValueError(
            f"opt cannot finish: {len(gains)} users on {len(count)} subcarriers leave about "
            f"10^{digits:.0f} assignments after pruning. Use fewer of either, or fpa"
        )
    _prune_by_dual_bound(gains, weights, power_w, max_weighted_rate(gains, weights, power_w)[0], users, count)
    return Assignment(*_search(gains, weights, power_w, users, count))


def always_finishes(users: int, subcarriers: int) -> bool:
    """Whether `opt` accepts every channel of this size, even one on which nobody can be pruned."""
    return subcarriers * math.log10(users) <= math.log10(MAX_WORK / subcarriers)


@kernel
def candidates(snr: Floats, weights: Floats, power_w: float) -> tuple[Ints, Ints]:
    """Each subcarrier's candidates, (N, K), and how many there are, (N,). O(N K^2).

    Two curves cross at most once after p = 0, so one covers another if it starts at least as steeply
    and ends at least as high. Of equal curves the first is kept.
    """
    users, subcarriers = snr.shape
    found, count = np.empty((subcarriers, users), np.int64), np.empty(subcarriers, np.int64)
    slope, end = np.empty(users), np.empty(users)
    for n in range(subcarriers):
        for k in range(users):
            slope[k], end[k] = weights[k] * snr[k, n], weights[k] * math.log1p(snr[k, n] * power_w)
        count[n] = 0
        for k in range(users):
            for j in range(users):
                if (
                    slope[j] >= slope[k]
                    and end[j] >= end[k]
                    and (j < k or slope[j] > slope[k] or end[j] > end[k])
                ):
                    break
            else:
                found[n, count[n]] = k
                count[n] += 1
    return found, count


@kernel
def _prune_by_dual_bound(
    snr: Floats, weights: Floats, power_w: float, incumbent: Ints, users: Ints, count: Ints
) -> None:
    """Drop each candidate who is in no assignment that is as good as the known assignment `incumbent`.

    At any price of power, an assignment earns at most the price of the budget plus its owners' largest
    profits. So no owner in the optimum trails its subcarrier's best profit by more than the gap between
    the largest such sum and what `incumbent` earns.
    """
    power, profit = np.empty(len(count)), np.empty(users.shape)
    level = water_fill(snr, weights, incumbent, power_w, power)
    if not 0.0 < level < math.inf:
        return
    bound, best = power_w / level, np.zeros(len(count))
    for n in range(len(count)):
        for rank in range(count[n]):
            k = users[n, rank]
            received = max(weights[k] * level * snr[k, n] - 1.0, 0.0)
            profit[n, rank] = weights[k] * (nats(received) - received / (1.0 + received))
            best[n] = max(best[n], profit[n, rank])
        bound += best[n]
    gap = max(bound - weighted_rate(snr, weights, incumbent, power), 0.0) + 1e-9 * bound
    for n in range(len(count)):
        kept = 0
        for rank in range(count[n]):
            if not best[n] - profit[n, rank] > gap:
                users[n, kept] = users[n, rank]
                kept += 1
        count[n] = kept


@kernel
def _search(snr: Floats, weights: Floats, power_w: float, users: Ints, count: Ints) -> tuple[Ints, Floats]:
    subcarriers = len(count)
    rank, power = np.empty(subcarriers, np.int64), np.empty(subcarriers)
    owner, best_owner, best = np.empty(subcarriers, np.int64), np.empty(subcarriers, np.int64), -1.0
    for n in range(subcarriers):
        rank[n], owner[n], best_owner[n] = 0, users[n, 0], users[n, 0]
    while True:
        water_fill(snr, weights, owner, power_w, power)
        earned = weighted_rate(snr, weights, owner, power)
        if earned > best:
            best = earned
            for n in range(subcarriers):
                best_owner[n] = owner[n]
        for n in range(subcarriers):  # go to the next assignment, by counting with `rank` as the digits
            rank[n] = rank[n] + 1 if rank[n] + 1 < count[n] else 0
            owner[n] = users[n, rank[n]]
            if rank[n] > 0:
                break
        else:
            water_fill(snr, weights, best_owner, power_w, power)
            return best_owner, power
