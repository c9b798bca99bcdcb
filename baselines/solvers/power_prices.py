"""JTPC over the channel's distribution: the prices of average power, by Gauss-Seidel (paper E, section IV).

Rates and units are as in `rrm_env.baselines.solvers.power_control`. Energy is the paper's s = rho p.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.power_control import time_slope
from rrm_env.baselines.solvers.roots import begin, narrow
from rrm_env.baselines.solvers.users import (
    Users,
    checked_amount,
    checked_array,
    checked_count,
    checked_users,
    per_nat,
)
from rrm_env.cell.utility.curves import demand_slope, log_slope, value
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Record
from rrm_env.numerics.jit import kernel, leaf

_LEAST_SHARE = 1e-9
_LOG_PRICE_RANGE = 1e9
_MOST_NATS = 600.0  # of ln(1 + snr p), so that p stays finite


class PowerPlan(NamedTuple):
    """The result of Gauss-Seidel on a sample."""

    log_prices: Floats  # (K,), all equal under a cell budget
    share: Floats  # (draws, K)
    power: Floats  # (draws, K), watts while sending
    utilities: Floats  # (rounds,), the mean of the summed utility after each round
    converged: bool  # False if the rounds ran out while a price still moved


class _Sample(NamedTuple):
    snr: Floats  # (draws, K), like the next two
    share: Floats
    energy: Floats
    scale: float  # rate per nat


def jtpc_prices(
    snr: ArrayLike,
    budget: ArrayLike,
    utility: AnyUtilities,
    bandwidth: float = 1.0,
    tolerance: float = 1e-4,
    rounds: int = 300,
    warn: bool = True,
) -> PowerPlan:
    """The prices at which `jtpc` spends an average `budget` over the sample `snr` (draws, K).

    `budget` is in watts: (K,) for one each as in the uplink (equation 9), or a number for the whole cell.
    From an even start, each round finds the best shares for the energies (step 2), then the best energies
    for the shares within the budget (step 4), whose multipliers are the prices. O(draws K) a round.
    It stops once no log price moves by `tolerance`: the paper's test, a small gain in utility, means nothing
    at a large alpha. If `rounds` run out first, the plan still keeps the budget but `jtpc` at its prices
    may not; `converged` is then False, and with `warn` there is a RuntimeWarning.
    Shares stay above 1e-9, because a user at zero time and zero energy could never come back.
    """
    snr = checked_array("snr", snr, "draws", "users")
    users, count = checked_users("jtpc", snr[0], utility, None), snr.shape[1]
    budgets = checked_array("budget", np.atleast_1d(budget), "users")
    if (np.ndim(budget) > 0 and len(budgets) != count) or not budgets.all():
        raise ValueError(f"budget must be above 0: one number for the cell, or one for each of {count} users")
    tolerance, group = checked_amount("tolerance", tolerance), count // len(budgets)
    energy = np.ones_like(snr) * budgets / group
    sample = _Sample(snr, np.full_like(snr, 1 / count), energy, per_nat(bandwidth))
    log_prices, log_mu, utilities = np.zeros(count), np.zeros(len(snr)), []
    for _ in range(max(checked_count("rounds", rounds), 1)):
        before = log_prices.copy()
        _update_shares(users, sample, log_mu)
        for first, watts in zip(range(0, count, group), budgets, strict=True):
            if snr[:, first : first + group].any():
                found = _update_energies(users, sample, first, first + group, watts, before[first])
                log_prices[first : first + group] = found
        utilities.append(_mean_utility(users, sample))
        converged = len(utilities) > 1 and bool(np.abs(log_prices - before).max() <= tolerance)
        if converged:
            break
    if warn and not converged:
        message = f"jtpc_prices did not settle in {len(utilities)} rounds; raise rounds or tolerance"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    power = (snr > 0) * energy / sample.share
    return PowerPlan(log_prices, sample.share, power, np.array(utilities), converged)


@kernel
def _update_shares(users: Users, sample: _Sample, log_mu: Floats) -> None:
    """Step 2. `log_mu` (draws,) carries each draw's price of time from round to round."""
    snr, share, energy, scale = sample
    for t in range(len(snr)):
        search, total = begin(log_mu[t], -_LOG_PRICE_RANGE, _LOG_PRICE_RANGE), 1.0
        while not search.closed:
            total, senders = 0.0, 0
            for k in range(snr.shape[1]):
                received = snr[t, k] * energy[t, k]
                share[t, k] = _share(users.curves[k], users.tables, scale, received, search.at, share[t, k])
                total += share[t, k]
                senders += received > 0.0
            if senders == 0 or abs(total - 1.0) <= 1e-7:
                break
            search = narrow(search, math.log(total), math.nan)
        log_mu[t] = search.at
        for k in range(snr.shape[1]):
            share[t, k] /= total


@leaf
def _share(
    curve: Record, tables: Floats, scale: float, received: float, log_mu: float, guess: float
) -> float:
    """The share at which ln dU/drho = `log_mu` (equation 11), where `received` is snr * energy."""
    if received <= 0.0:
        return _LEAST_SHARE
    search = begin(math.log(guess), math.log(_LEAST_SHARE), 5.0)
    while not search.closed:
        share = math.exp(search.at)
        nats = math.log1p(received / share)
        excess = log_slope(curve, tables, scale * share * nats) + math.log(scale * time_slope(nats)) - log_mu
        if abs(excess) <= 1e-9:
            break
        search = narrow(search, excess, math.nan)
    return math.exp(search.at)


@leaf
def _update_energies(
    users: Users, sample: _Sample, first: int, last: int, budget: float, guess: float
) -> float:
    """Step 4 for users `first` to `last` - 1, who share one budget. Returns their log price."""
    snr, share, energy, scale = sample
    search, spent = begin(guess, -_LOG_PRICE_RANGE, _LOG_PRICE_RANGE), 0.0
    while not search.closed:
        spent = 0.0
        for t in range(len(snr)):
            for k in range(first, last):
                energy[t, k] = 0.0
                if snr[t, k] > 0.0:
                    log_floor = search.at - math.log(scale * snr[t, k])
                    nats = _nats(users.curves[k], users.tables, scale * share[t, k], log_floor)
                    energy[t, k] = share[t, k] * math.expm1(nats) / snr[t, k]
                spent += energy[t, k] / len(snr)
        if abs(spent / budget - 1.0) <= 1e-8:
            break
        search = narrow(search, math.log(spent / budget), math.nan)
    if spent > budget:
        for t in range(len(snr)):
            for k in range(first, last):
                energy[t, k] *= budget / spent
    return search.at


@leaf
def _nats(curve: Record, tables: Floats, rate_per_nat: float, log_floor: float) -> float:
    """The t = ln(1 + snr p) >= 0 at which ln U'(rate_per_nat * t) - t = `log_floor` (equation 10)."""
    most = min(log_slope(curve, tables, 0.0) - log_floor, _MOST_NATS)
    if not most > 0.0:
        return 0.0
    search = begin(min(most, 1.0), 0.0, most * (1.0 + 1e-9))
    while not search.closed:
        excess = log_slope(curve, tables, rate_per_nat * search.at) - search.at - log_floor
        if abs(excess) <= 1e-10:
            break
        fall = demand_slope(curve, tables, rate_per_nat * search.at)[0]
        search = narrow(search, excess, excess / (1.0 + rate_per_nat / fall))
    return search.at


@leaf
def _mean_utility(users: Users, sample: _Sample) -> float:
    snr, share, energy, scale = sample
    total = 0.0
    for t in range(len(snr)):
        for k in range(snr.shape[1]):
            rate = scale * share[t, k] * math.log1p(snr[t, k] * energy[t, k] / share[t, k])
            total += value(users.curves[k], users.tables, rate) / len(snr)
    return total
