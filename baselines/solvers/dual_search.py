"""Dual iteration search for semi-elastic users (paper C, section 3 and Table 2)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.subcarriers import checked_frame, relative_weights
from rrm_env.baselines.solvers.tangent import Tangents, tangents
from rrm_env.baselines.solvers.users import per_nat
from rrm_env.cell.utility.curves import TABLE, best_response, log_slope, value
from rrm_env.cell.utility.packing import AnyUtilities, pack
from rrm_env.numerics.arrays import Floats, Ints, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.waterfill import add_rates, maximise_from

_ITERATIONS = 150
_FIRST_STEP, _LONGEST_STEP, _GROW, _SHRINK = 0.1, 1.0, 1.2, 0.55  # these control the step of a log price
_SETTLED = 3e-3  # equation 18's delta, on log prices
_LIFT = 1.0  # reselection raises the upper limit of a log price by this much


class PricedAssignment(NamedTuple):
    """One frame's decision, and the prices of rate that lead to it."""

    owner: Ints  # (N,)
    power: Floats  # (N,), watts
    log_prices: Floats  # (K,), ln of utility per unit of rate; -inf for a user who was switched off


class PriceRange(NamedTuple):
    """The limits on each user's log price (equation 17), and a first guess between them."""

    floor: Floats  # (K,)
    guess: Floats  # (K,)
    ceiling: Floats  # (K,)


def dis(
    snr: ArrayLike, utility: AnyUtilities, power_w: float, bandwidth: float, reselect: bool = True
) -> PricedAssignment:
    """Seek the largest sum of U_k(R_k) within `power_w` (problem 4) by pricing each user's rate.

    `snr` is (K, N), linear, per watt. A subcarrier carries bandwidth * log2(1 + snr p), in the unit that
    the utilities take. At given prices the cell maximises the priced rate (equations 15 and 16) and each
    user asks for its best response (11). A price rises if its user asks for more than it gets, else it
    falls (17). O(K N) an iteration. Departures from Table 2:

    - The paper gives no step size. Each log price has its own, which grows until its direction turns.
      Concave utilities also take a common step: see `_recentre`.
    - The price of power comes from `maximise_from`, not bisection, so every iterate is feasible. The best
      iterate is returned, not the last, and the first prices are a guess, not the lower limit.
    - Users can end short of their tangent rate at the highest price, which is the duality gap. With
      `reselect`, two more searches switch the weakest of them off and let the others' prices rise until
      they reach that rate. Without it, the prices keep to the paper's limits.

    Prices cannot split subcarriers that are all alike, so on a flat channel `hs` does better.
    """
    gains, power_w = checked_frame(snr, power_w)
    unit, (curves, tables) = per_nat(bandwidth), pack(utility, len(gains))
    tangent = tangents(curves, tables)
    limits = price_range(gains, curves, tables, tangent, power_w, unit)
    best, most, rates = _iterate(gains, curves, tables, limits, tangent.rate, power_w, unit)
    if reselect:
        for narrowed in _reselections(limits, tangent.rate, rates):
            found, total, _ = _iterate(gains, curves, tables, narrowed, tangent.rate, power_w, unit)
            if total > most:
                best, most = found, total
    return best


def _reselections(limits: PriceRange, least: Floats, rates: Floats) -> Iterator[PriceRange]:
    """Two price ranges that switch off the weakest of the users whose rates are below `least`.

    The number of such users who stay on is the sum of their rates / least, rounded down and then up.
    """
    short = np.flatnonzero((rates < least) & (limits.guess > limits.ceiling - 10 * _SETTLED))
    progress = rates[short] / least[short]
    if not progress.any():
        return
    ranked = short[np.argsort(-progress, kind="stable")]
    for kept in (int(progress.sum()), int(progress.sum()) + 1):
        rows = np.array([limits.floor, limits.guess, limits.ceiling + _LIFT * (least > 0.0)])
        rows[:, ranked[kept:]] = -math.inf
        yield PriceRange(*rows)


@kernel
def price_range(
    snr: Floats, curves: Records, tables: Floats, tangent: Tangents, power_w: float, unit: float
) -> PriceRange:
    """Each user's range of log prices: from its slope at a rate that it cannot exceed, to its tangent slope.

    The guess is the slope at one rate for all: about what each would get by taking turns.
    """
    users, subcarriers = snr.shape
    floor, guess, ceiling = np.empty(users), np.empty(users), np.empty(users)
    alone, turns = np.empty(users), 0.0
    for k in range(users):
        peak = 0.0
        for n in range(subcarriers):
            peak = max(peak, snr[k, n])
        alone[k] = unit * subcarriers * math.log1p(peak * power_w / subcarriers)
        turns += 1.0 / alone[k] if alone[k] > 0.0 else 0.0
    share = 0.7 / turns if turns > 0.0 else 0.0  # not every subcarrier is at its user's peak
    for k in range(users):
        most = alone[k]
        curve, ceiling[k] = curves[k], tangent.log_slope[k]
        floor[k] = min(log_slope(curve, tables, most), ceiling[k]) if most > tangent.rate[k] else ceiling[k]
        if curve.kind == TABLE and not curve.concave:  # its slope may dip and rise again
            floor[k] = -math.inf
        slope = log_slope(curve, tables, share) if share > tangent.rate[k] else ceiling[k]
        guess[k] = max(min(slope, ceiling[k]), floor[k]) if slope > -math.inf else ceiling[k]
    return PriceRange(floor, guess, ceiling)


@kernel
def _iterate(
    snr: Floats,
    curves: Records,
    tables: Floats,
    limits: PriceRange,
    least: Floats,
    power_w: float,
    unit: float,
) -> tuple[PricedAssignment, float, Floats]:
    """Table 2's outer loop: its best iterate, that one's utility, and the rates of the last iterate.

    The prices move in place, in `limits.guess`. `least` holds the tangent rates.
    """
    users, subcarriers = snr.shape
    floor, log_prices, ceiling = limits
    owner, power = np.full(subcarriers, 0), np.empty(subcarriers)
    best, most = PricedAssignment(np.full(subcarriers, 0), np.empty(subcarriers), np.empty(users)), -math.inf
    rates, steps = np.empty(users), np.empty(users)
    for iteration in range(_ITERATIONS):
        maximise_from(snr, relative_weights(snr, log_prices), power_w, owner, power)
        for k in range(users):
            rates[k] = 0.0
        add_rates(snr, owner, power, unit, rates)
        _recentre(curves, tables, limits, rates)
        total = 0.0
        for k in range(users):
            total += value(curves[k], tables, rates[k])
        if total > most or iteration == 0:
            most = total
            for n in range(subcarriers):
                best.owner[n], best.power[n] = owner[n], power[n]
            for k in range(users):
                best.log_prices[k] = log_prices[k]
        moved = 0.0
        for k in range(users):
            if floor[k] < ceiling[k]:
                wanted = max(best_response(curves[k], tables, log_prices[k]), least[k])
                direction = 1.0 if wanted > rates[k] or rates[k] == 0.0 else -1.0
                if iteration == 0:
                    steps[k] = direction * _FIRST_STEP
                elif direction * steps[k] < 0.0:
                    steps[k] *= -_SHRINK
                elif floor[k] < log_prices[k] < ceiling[k] and abs(steps[k]) < _LONGEST_STEP:
                    steps[k] *= _GROW
                price = max(min(log_prices[k] + steps[k], ceiling[k]), floor[k])
                moved, log_prices[k] = max(moved, abs(price - log_prices[k])), price
        if moved < _SETTLED:
            break
    return best, most, rates


@leaf
def _recentre(curves: Records, tables: Floats, limits: PriceRange, rates: Floats) -> None:
    """Scale all prices by one factor, to match the slopes at `rates` on average.

    This leaves the allocation unchanged (property 1). A strongly curved utility, such as alpha = 100, needs
    this common step to be far larger than any one user's. It is made only if all utilities are concave and
    no price is at a limit.
    """
    floor, log_prices, ceiling = limits
    lowest, highest, mismatch = -math.inf, math.inf, 0.0
    for k in range(len(curves)):
        if not (curves[k].concave and floor[k] < log_prices[k] < ceiling[k]):
            return
        lowest, highest = max(lowest, floor[k] - log_prices[k]), min(highest, ceiling[k] - log_prices[k])
        mismatch += (log_slope(curves[k], tables, rates[k]) - log_prices[k]) / len(curves)
    if math.isfinite(mismatch):
        for k in range(len(curves)):
            log_prices[k] += max(min(mismatch, highest / 2), lowest / 2)
