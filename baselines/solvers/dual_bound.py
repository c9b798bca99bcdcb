"""An upper bound on one frame's sum of utilities, from paper C's dual problem (equations 10 to 16)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.dual_search import dis, price_range
from rrm_env.baselines.solvers.rate_bound import weighted_rate_bound
from rrm_env.baselines.solvers.subcarriers import checked_frame, checked_logs
from rrm_env.baselines.solvers.tangent import tangents
from rrm_env.baselines.solvers.users import per_nat
from rrm_env.cell.utility.curves import best_response, value
from rrm_env.cell.utility.packing import AnyUtilities, Utilities, pack
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import kernel, leaf

_SMOOTHING = (0.3, 0.02, 5e-4)  # the temperatures of log-sum-exp, relative to a subcarrier's mean profit
_STEPS, _HALVINGS = 25, 12  # the most Newton steps at each smoothing, and the most halvings of each step
_MAX_STEP = 2.0  # the furthest that a log price moves in one step
_DELTA = 0.01  # the step in a log price for the derivative of demand; wider than a table's knots


def dual_bound(
    snr: ArrayLike,
    utility: AnyUtilities,
    power_w: float,
    bandwidth: float,
    log_prices: ArrayLike | None = None,
) -> float:
    """A number that the sum of utilities cannot exceed, even if subcarriers are shared in time.

    The arguments are those of `dis`. For any prices lambda >= 0, the sum of U_k(R_k) is at most

        J = sum over k of max over d of (U_k(d) - lambda_k d)  +  the largest sum of lambda_k R_k.

    The search for low J starts from `log_prices`, by default those of `dis`. It takes Newton steps, with each
    subcarrier's maximum over users smoothed by log-sum-exp, less at each stage. The answer is always an exact
    J, so a poor search gives a looser bound, but never a wrong one. O(K N + K^3) a step.
    """
    gains, power_w = checked_frame(snr, power_w)
    unit, utilities = per_nat(bandwidth), pack(utility, len(gains))
    if log_prices is None:
        log_prices = dis(gains, utilities, power_w, bandwidth, reselect=False).log_prices
    start = checked_logs("log_prices", log_prices, len(gains))
    tangent = tangents(*utilities)
    floor, _, ceiling = price_range(gains, *utilities, tangent, power_w, unit)
    prices = np.where(np.isfinite(start), start.clip(floor, ceiling), ceiling)
    # A user who can get no rate adds U(0) whatever its price, which must not set the scale for the others.
    live = gains.any(axis=1) & np.isfinite(ceiling) & (power_w > 0.0)
    idle = sum(value(utilities.curves[k], utilities.tables, 0.0) for k in np.flatnonzero(~live))
    if not live.any():
        return float(idle)
    dual = _Dual(gains[live], Utilities(utilities.curves[live], utilities.tables), power_w, unit)
    prices = prices[live]
    bound = dual.exact(prices)
    for smoothing in _SMOOTHING:
        prices = dual.descend(prices, floor[live], ceiling[live], tangent.rate[live], smoothing)
        bound = min(bound, dual.exact(prices))
    return float(idle + bound)


class _Dual(NamedTuple):
    """One frame's dual function. Prices are divided by the largest, so that they do not overflow."""

    snr: Floats
    utilities: Utilities
    power_w: float
    unit: float  # the rate of one nat

    def exact(self, log_prices: Floats) -> float:
        """J at the best price of power, rounded up. It is inf if it overflows."""
        top, users = log_prices.max(), len(log_prices)
        weights = np.exp(log_prices - top)
        demands, values = _best_responses(*self.utilities, log_prices, np.zeros(users))
        earned = self.unit * weighted_rate_bound(self.snr, weights, self.power_w, np.empty(users))[0]
        with np.errstate(all="ignore"):
            bound = values.sum() + 1e-12 * np.abs(values).sum() + np.exp(top) * (earned - weights @ demands)
        return float(bound) if np.isfinite(bound) else math.inf

    def descend(
        self, log_prices: Floats, floor: Floats, ceiling: Floats, least: Floats, smoothing: float
    ) -> Floats:
        """Better log prices, by projected Newton steps. `least` holds the tangent rates."""
        top, users = log_prices.max(), len(log_prices)
        earned, price = weighted_rate_bound(self.snr, np.exp(log_prices - top), self.power_w, np.empty(users))
        if not (abs(top) < 650.0 and price > 0.0 and 0.0 < earned < math.inf):
            return log_prices
        softness = smoothing * max(earned - price * self.power_w, 1e-3 * earned) / self.snr.shape[1]
        logs = np.append(log_prices, math.log(price) + top)  # the last is the price of power
        low, high = np.append(floor, -math.inf), np.append(ceiling, math.inf)
        with np.errstate(all="ignore"):
            total, gradient, hessian = self.smoothed(logs, top, least, softness)
            for _ in range(_STEPS):
                free = np.where(gradient > 0.0, logs > low, logs < high)
                damping = np.diag(np.abs(gradient[free]) / _MAX_STEP + 1e-12 * earned)
                step, move = np.zeros(users + 1), -gradient[free]
                _solve(hessian[np.ix_(free, free)] + damping, move)
                step[free] = move
                if not -gradient @ step > 1e-4 * smoothing * earned:
                    break
                step *= min(1.0, _MAX_STEP / np.abs(step).max())
                for halving in range(_HALVINGS):
                    trial = (logs + step / 2**halving).clip(low, high)
                    found = self.smoothed(trial, top, least, softness)
                    if found[0] < total:
                        logs, (total, gradient, hessian) = trial, found
                        break
                else:
                    break
        return logs[:-1]

    def smoothed(
        self, logs: Floats, top: float, least: Floats, softness: float
    ) -> tuple[float, Floats, Floats]:
        """The smoothed J over unit * exp(top), and its gradient and Hessian by relative price changes."""
        prices, users = np.exp(logs - top), len(least)
        total, gradient, hessian = _soft_profit(self.snr, prices, softness)
        demands, values = _best_responses(*self.utilities, logs[:-1], least)
        fall = (demands - _best_responses(*self.utilities, logs[:-1] + _DELTA, least)[0]) / _DELTA
        costs = prices * np.append(-demands / self.unit, self.power_w)
        hessian[range(users), range(users)] += prices[:-1] * np.maximum(fall, 0.0) / self.unit
        return total + costs.sum() + values.sum() * math.exp(-top) / self.unit, gradient + costs, hessian


@leaf
def _solve(matrix: Floats, x: Floats) -> None:
    """Solve a positive definite system in place, without LAPACK, whose threads are slow on busy cores."""
    for i in range(len(x)):
        for row in range(i + 1, len(x)):
            factor = matrix[row, i] / matrix[i, i]
            if factor != 0.0:
                x[row] -= factor * x[i]
                for j in range(i, len(x)):
                    matrix[row, j] -= factor * matrix[i, j]
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= matrix[i, j] * x[j]
        x[i] /= matrix[i, i]


@kernel
def _best_responses(
    curves: Records, tables: Floats, log_prices: Floats, least: Floats
) -> tuple[Floats, Floats]:
    """Each user's best response (equation 11), raised to `least`, and its utility there."""
    demands, values = np.empty(len(curves)), np.empty(len(curves))
    for k in range(len(curves)):
        demands[k] = max(best_response(curves[k], tables, log_prices[k]), least[k])
        values[k] = value(curves[k], tables, demands[k])
    return demands, values


@kernel
def _soft_profit(snr: Floats, prices: Floats, softness: float) -> tuple[float, Floats, Floats]:
    """Equation 16 summed over subcarriers, with log-sum-exp for its maximum, and its two derivatives.

    `prices` (K + 1,) holds the price of each user's nat, and then that of a watt. The derivatives are by
    relative changes of these. A user's profit on a subcarrier is its revenue less the cost of its power.
    """
    users, subcarriers = snr.shape
    gradient, hessian, total = np.zeros(users + 1), np.zeros((users + 1, users + 1)), 0.0
    revenue, cost, share = np.empty(users), np.empty(users), np.empty(users)
    for n in range(subcarriers):
        best, mass, mean_cost = 0.0, 0.0, 0.0
        for k in range(users):
            z = prices[k] * snr[k, n] / prices[users]
            revenue[k] = prices[k] * math.log(z) if z > 1.0 else 0.0
            cost[k] = prices[k] * (1.0 - 1.0 / z) if z > 1.0 else 0.0
            best = max(best, revenue[k] - cost[k])
        for k in range(users):
            lag = (best - (revenue[k] - cost[k])) / softness
            share[k] = 1.0 if lag == 0.0 else math.exp(-lag) if lag < 25.0 else 0.0
            mass += share[k]
        total += best + softness * math.log(mass)
        for k in range(users):
            share[k] = share[k] / mass if revenue[k] > 0.0 else 0.0
            mean_cost += share[k] * cost[k]
        gradient[users] -= mean_cost
        hessian[users, users] -= mean_cost**2 / softness
        for k in range(users):
            if share[k] > 0.0:
                gradient[k] += share[k] * revenue[k]
                cross = share[k] * (prices[k] + revenue[k] * (cost[k] - mean_cost) / softness)
                hessian[k, k] += share[k] * (prices[k] + revenue[k] ** 2 / softness)
                hessian[k, users] -= cross
                hessian[users, k] -= cross
                hessian[users, users] += share[k] * (prices[k] + cost[k] ** 2 / softness)
                for j in range(users):
                    hessian[k, j] -= share[k] * revenue[k] / softness * share[j] * revenue[j]
    return total, gradient, hessian
