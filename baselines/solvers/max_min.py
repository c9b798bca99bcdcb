"""TUMM: time sharing that is max-min fair in time-average utility (paper E, section V-B)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.time_sharing import solve_ts
from rrm_env.baselines.solvers.users import Users, checked_amount, checked_array, checked_count, checked_users
from rrm_env.cell.utility.curves import ALPHA, value
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Bools, Floats
from rrm_env.numerics.jit import kernel

_LEAST_LOG_WEIGHT = -700.0  # relative to the largest, so that every weight stays above zero


def tumm_weights(
    rates: ArrayLike, utility: AnyUtilities, tolerance: float = 1e-6, rounds: int = 300
) -> Floats:
    """The weights, (K,) summing to 1, at which `ts` gives every user the same mean utility (equation 15).

    The means are over `rates` (draws, K), a sample of whole-frame rates. The paper gives no update, so:
    a log weight rises if its user is below the weighted mean of all, and falls if above, by a step that
    grows while its direction holds and halves when it turns (Rprop). That needs no scale of utility. It stops
    when the means agree within the relative `tolerance`, or else returns the weights with the best lowest
    mean. A user who is ahead even with nothing ends near zero weight, and one who never has a rate is
    ignored. O(draws K log K) a round.
    """
    rates = checked_array("rates", rates, "draws", "users")
    users = checked_users("tumm", rates[0], utility, None)
    tolerance, rounds = checked_amount("tolerance", tolerance), checked_count("rounds", rounds)
    has_rate: Bools = rates.max(axis=0) > 0.0
    best, best_lowest = np.full(len(has_rate), 1 / len(has_rate)), -math.inf
    # Such utilities are negative and may underflow, so they are compared by their logarithms.
    steep = bool(((users.curves["kind"] == ALPHA) & (users.curves["alpha"] > 1.0)).all())
    log_weights, last_direction = np.zeros((2, len(has_rate)))
    steps = np.full(len(has_rate), 0.5)
    if has_rate.sum() <= 1:
        return best
    for _ in range(rounds):
        weights: Floats = np.exp(log_weights) / np.exp(log_weights).sum()
        means = _mean_utilities(users, rates, weights, steep)
        if np.ptp(means[has_rate]) <= tolerance * (1.0 if steep else np.abs(means[has_rate]).max()):
            return weights
        if means[has_rate].min() >= best_lowest:
            best, best_lowest = weights, means[has_rate].min()
        direction = np.sign(np.average(means[has_rate], weights=weights[has_rate]) - means) * has_rate
        turn = direction * last_direction
        steps = np.minimum(steps * np.where(turn < 0, 0.5, np.where(turn > 0, 1.25, 1.0)), 50.0)
        last_direction = np.where(turn < 0, 0.0, direction)
        log_weights += direction * steps
        log_weights = np.clip(log_weights - log_weights[has_rate].max(), _LEAST_LOG_WEIGHT, 0.0)
    return best


@kernel
def _mean_utilities(users: Users, rates: Floats, weights: Floats, steep: bool) -> Floats:
    """Each user's mean utility under weighted time sharing, or -ln(-mean) if all are `steep`."""
    sums = np.empty(len(weights))
    sums[:] = -math.inf if steep else 0.0
    for draw in range(len(rates)):
        share = solve_ts(Users(rates[draw], users.queue, users.curves, users.tables), weights)
        for k in range(len(weights)):
            curve, rate = users.curves[k], share[k] * rates[draw, k]
            if steep:
                power = curve.alpha - 1.0
                loss = math.log(curve.weight / power) - power * math.log(rate + curve.shift)
                sums[k] = np.logaddexp(sums[k], loss)
            else:
                sums[k] += value(curve, users.tables, rate)
    for k in range(len(weights)):
        sums[k] = math.log(len(rates)) - sums[k] if steep else sums[k] / len(rates)
    return sums
