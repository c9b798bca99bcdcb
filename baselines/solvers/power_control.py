"""JTPC in one frame: time shares and powers at given prices of power (paper E, section IV).

User k, sending p watts for a share rho of the frame, gets the rate x = rho * bandwidth * log2(1 + snr p).
`snr` is per watt, with the gap divided out. `log_prices` is ln(lambda), in utility per watt of average
power: one for each user, or one number for the cell. `jtpc_prices` finds them.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.market import blend
from rrm_env.baselines.solvers.roots import FAR, begin, narrow
from rrm_env.baselines.solvers.users import Users, checked_array, checked_users, per_nat
from rrm_env.cell.utility.curves import best_response, demand, value
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.jit import kernel, leaf


def jtpc(
    snr: ArrayLike,
    log_prices: ArrayLike,
    utility: AnyUtilities,
    bandwidth: float = 1.0,
    queue: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """The shares and the watts sent meanwhile, (K,) each, that maximise the sum of U(x) - lambda rho p.

    This solves equations 10 and 11 together, with no alternation. At a price mu of time, a user's cheapest
    rate has z = 1 + snr p with z ln z - z + 1 = mu snr / lambda, and the user buys rate until U' falls to
    that cost. A search on mu makes the shares sum to 1. If no user finds power worth its price, all shares
    are zero. O(K).
    """
    users = checked_users("jtpc", snr, utility, queue)
    share, power, _ = _frame(users, _checked_prices(log_prices, users), per_nat(bandwidth))
    return share, power


def jtpc_lagrangian(
    snr: ArrayLike, log_prices: ArrayLike, utility: AnyUtilities, bandwidth: float = 1.0
) -> Floats:
    """The most that the sum of U(x) - lambda rho p can be in each frame of `snr` (frames, K): (frames,).

    It is computed as the dual, mu plus each user's largest surplus, so an inexact mu errs upward; at the mu
    of `jtpc` there is no gap. At any prices, its mean plus the sum of lambda * budget bounds the mean
    utility of every policy that keeps the budgets over those frames. O(frames K).
    """
    snr = checked_array("snr", snr, "frames", "users")
    users = checked_users("jtpc", snr[0], utility, None)
    return _lagrangians(users, snr, _checked_prices(log_prices, users), per_nat(bandwidth))


def _checked_prices(log_prices: ArrayLike, users: Users) -> Floats:
    prices = np.array(log_prices, dtype=np.float64)
    if prices.shape in ((), (1,)):
        prices = prices.repeat(len(users.quality))
    if prices.shape != users.quality.shape or not math.isfinite(sum(prices.tolist())):
        raise ValueError(
            f"log_prices must be one finite number, or one for each of {len(users.quality)} users"
        )
    return prices


@leaf
def time_slope(nats: float) -> float:
    """t - 1 + exp(-t) at t = ln(1 + snr s / rho): the slope of rho t in rho, at a fixed energy s."""
    if nats < 1e-3:
        return nats * nats / 2 * (1.0 - nats / 3 * (1.0 - nats / 4 * (1.0 - nats / 5)))
    return nats + math.expm1(-nats)


@leaf
def _cheapest_nats(log_ratio: float) -> float:
    """The t = ln z at which ln(z ln z - z + 1) = `log_ratio`, by Newton's method."""
    y = max(log_ratio, -600.0)
    t = 1.0 / (math.exp(-y / 2) / math.sqrt(2.0) + 1 / 3) if y < 1.0 else y + 0.4 - 0.9 * math.log(y)
    for _ in range(20):
        slope = time_slope(t)
        step = (t + math.log(slope) - y) * slope / t
        t -= step
        if abs(step) <= 1e-8 * min(t, 1.0):
            break
    return t


@leaf
def _unit_cost(users: Users, log_prices: Floats, scale: float, log_mu: float, k: int) -> tuple[float, float]:
    """User k's best ln(1 + snr p) at the price of time, and the log of what a unit of rate then costs."""
    log_floor = log_prices[k] - math.log(users.quality[k])
    nats = _cheapest_nats(log_mu - log_floor)
    return nats, log_floor + nats - math.log(scale)


@leaf
def _shares(users: Users, log_prices: Floats, scale: float, log_mu: float, share: Floats) -> float:
    """Fill `share` with the time that each user demands; return the sum."""
    total = 0.0
    for k in range(len(share)):
        share[k] = 0.0
        if users.quality[k] > 0.0:
            nats, log_cost = _unit_cost(users, log_prices, scale, log_mu, k)
            rate = min(max(demand(users.curves[k], users.tables, log_cost), 0.0), users.queue[k])
            share[k] = min(rate / (scale * nats), FAR)
        total += share[k]
    return total


@kernel
def _frame(users: Users, log_prices: Floats, scale: float) -> tuple[Floats, Floats, float]:
    """Shares, powers and ln mu. `users.quality` holds the SNRs."""
    share, power = np.empty(len(log_prices)), np.zeros(len(log_prices))
    if _shares(users, log_prices, scale, -FAR, share) == 0.0:
        return share, power, -FAR
    log_mu = -FAR
    for k in range(len(share)):
        if share[k] > 0.0:
            log_mu = max(log_mu, log_prices[k] - math.log(users.quality[k]))
    search = begin(log_mu, -FAR, FAR)
    while not search.closed:
        log_mu = search.at
        excess = math.log(_shares(users, log_prices, scale, log_mu, share))
        if abs(excess) <= 1e-12:
            break
        search = narrow(search, excess, math.nan)
    else:
        log_mu, more = search.high, np.empty(len(share))
        _shares(users, log_prices, scale, search.low, more)
        _shares(users, log_prices, scale, log_mu, share)
        blend(share, more, 1.0)
    for k in range(len(share)):
        if share[k] > 0.0:
            power[k] = math.expm1(_unit_cost(users, log_prices, scale, log_mu, k)[0]) / users.quality[k]
    return share, power, log_mu


@kernel
def _lagrangians(users: Users, snr: Floats, log_prices: Floats, scale: float) -> Floats:
    bounds = np.empty(len(snr))
    for t in range(len(snr)):
        frame = Users(snr[t], users.queue, users.curves, users.tables)
        log_mu = _frame(frame, log_prices, scale)[2]
        bounds[t] = math.exp(log_mu)
        for k in range(len(log_prices)):
            curve, rate = users.curves[k], 0.0
            if snr[t, k] > 0.0:
                log_cost = _unit_cost(frame, log_prices, scale, log_mu, k)[1]
                rate = best_response(curve, users.tables, log_cost)
                bounds[t] -= math.exp(log_cost + math.log(rate))
            bounds[t] += value(curve, users.tables, rate)
    return bounds
