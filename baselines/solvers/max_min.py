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

_LEAST_LOG_WEIGHT = -700.0  # below the largest, so that every weight stays above zero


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
    heard: Bools = rates.max(axis=0) > 0.0
    best, best_lowest = np.full(len(heard), 1 / len(heard)), -math.inf
    # Such utilities are negative and may underflow, so they are compared by their logarithms.
    steep = bool(((users.curves["kind"] == ALPHA) & (users.curves["alpha"] > 1.0)).all())
    log_weights, steps, heading = np.zeros(len(heard)), np.full(len(heard), 0.5), np.zeros(len(heard))
    for _ in range(rounds if heard.sum() > 1 else 0):
        weights: Floats = np.exp(log_weights) / np.exp(log_weights).sum()
        means = _mean_utilities(users, rates, weights, steep)
        if np.ptp(means[heard]) <= tolerance * (1.0 if steep else np.abs(means[heard]).max()):
            return weights
        if means[heard].min() >= best_lowest:
            best, best_lowest = weights, means[heard].min()
        direction = np.sign(np.average(means[heard], weights=weights[heard]) - means) * heard
        turn = direction * heading
        steps = np.minimum(steps * np.where(turn < 0, 0.5, np.where(turn > 0, 1.25, 1.0)), 50.0)
        heading = np.where(turn < 0, 0.0, direction)
        log_weights += direction * steps
        log_weights = np.clip(log_weights - log_weights[heard].max(), _LEAST_LOG_WEIGHT, 0.0)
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
