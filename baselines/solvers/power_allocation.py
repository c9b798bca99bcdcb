"""Equal and frequency-selective power allocation (paper D, Algorithm 1).

Each seeks the largest sum over n of w[owner[n]] * ln(1 + snr[owner[n], n] * power[n]) within `power_w`
(problem 2). `snr` is (K, N), linear, per watt, already divided by any gap. `log_weights` (K,) is ln w: it
may span any range, and -inf shuts a user out unless nobody else can use the subcarrier.
"""

import math

from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.subcarriers import Assignment, checked_logs, checked_snr, relative_weights
from rrm_env.baselines.solvers.users import checked_amount
from rrm_env.numerics.arrays import Array, Floats, Ints
from rrm_env.numerics.best_user import best_at_new_power, no_spans
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.waterfill import at_equal_power, water_fill

ROUNDS = 1000  # a safety limit: no round lowers the objective, so only rounding errors could cause a cycle


def epa(snr: ArrayLike, log_weights: ArrayLike, power_w: float) -> Assignment:
    """Equal power allocation: steps 1 and 2.1 of Algorithm 1.

    Every subcarrier gets power_w / N, and goes to the user with the largest weighted rate on it. O(K N).
    """
    return _run(snr, log_weights, power_w, 0)


def fpa1(snr: ArrayLike, log_weights: ArrayLike, power_w: float) -> Assignment:
    """FPA-1: the owners of `epa`, with their powers water-filled once (step 2.2). O(K N)."""
    return _run(snr, log_weights, power_w, 1)


def fpa(snr: ArrayLike, log_weights: ArrayLike, power_w: float) -> Assignment:
    """Frequency-selective power allocation: Algorithm 1, to a local optimum.

    From equal power, it alternates the best users for the powers (step 2.1) with the best powers for
    the users (step 2.2) until the users repeat. O(K N) a round.

    The paper leaves open who gets a subcarrier without power, where every user earns zero. Here it is
    the one with the largest weight * snr, who would be the first to get power on it.
    """
    return _run(snr, log_weights, power_w, ROUNDS)


def _run(snr: ArrayLike, log_weights: ArrayLike, power_w: float, rounds: int) -> Assignment:
    gains = checked_snr(snr)
    logs = checked_logs("log_weights", log_weights, len(gains))
    return Assignment(*algorithm_1(gains, logs, checked_amount("power_w", power_w), rounds))


@kernel
def algorithm_1(snr: Array, log_weights: Floats, power_w: float, rounds: int) -> tuple[Ints, Floats]:
    """Algorithm 1 on unchecked input, with at most `rounds` water-fillings."""
    weights = relative_weights(snr, log_weights)
    owner, power = at_equal_power(snr, weights, power_w)  # steps 1 and 2.1
    _reassign_unused(snr, log_weights, weights, owner, power)
    spans = no_spans(len(owner))  # the powers for which each owner is known to be the best, to save searching
    for done in range(1, rounds + 1):
        water_fill(snr, weights, owner, power_w, power)  # step 2.2
        if done == rounds or not best_at_new_power(snr, weights, power, owner, spans):  # step 2.1
            break
    return owner, power


@leaf
def _reassign_unused(snr: Array, log_weights: Floats, weights: Floats, owner: Ints, power: Floats) -> None:
    """Repeat step 2.1 in logarithms on the subcarriers where every weighted SNR has underflowed."""
    for n in range(len(owner)):
        if weights[owner[n]] * snr[owner[n], n] < 1e-150:
            best = -math.inf
            for k in range(len(weights)):
                rate = math.log1p(snr[k, n] * power[n])
                if rate > 0.0 and log_weights[k] + math.log(rate) > best:
                    owner[n], best = k, log_weights[k] + math.log(rate)
