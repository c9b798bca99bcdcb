"""Power control between interfering links by WMMSE.

Source: Shi, Razaviyayn, Luo and He, "An iteratively weighted MMSE approach to distributed sum-utility
maximization for a MIMO interfering broadcast channel", IEEE Transactions on Signal Processing, 2011.
"""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.allocation import real_array
from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.jit import kernel, leaf

_NEWTON_STEPS = 60
_MOST_SNR = 1e100
_LEAST_PART = 1e-100  # a smaller part of a budget counts as 0, as arithmetic near underflow is very slow


def wmmse(
    gain: ArrayLike,
    noise_w: ArrayLike,
    max_power_w: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    rounds: int = 1000,
    tolerance: float = 1e-6,
) -> Floats:
    """The powers, (L,) in watts, at a local maximum of the sum over L links of weight x log2(1 + SINR).

    `gain[i, j]` is the power gain from transmitter j to receiver i. `noise_w`, `max_power_w` and `weights`
    are one number each, or one for each link. It starts from full power, and no round lowers the objective.
    It stops after `rounds` rounds, or once a round has gained at most `tolerance` x the mean weight. A round
    is O(L^2).
    """
    gains = real_array(gain, "gain")
    if gains.ndim != 2 or gains.shape[0] != gains.shape[1] or not gains.size:
        raise ValueError(
            f"gain must be a square matrix with a row for each receiver, not of shape {gains.shape}"
        )
    if not ((gains >= 0) & (gains < math.inf)).all():
        raise ValueError("gain must hold linear power gains, which are finite and not negative")
    noise = _for_each_link(noise_w, "noise_w", len(gains))
    limits = _for_each_link(max_power_w, "max_power_w", len(gains))
    weighted = _for_each_link(1.0 if weights is None else weights, "weights", len(gains))
    if not noise.all():
        raise ValueError("noise_w must be above 0")
    if not isinstance(rounds, numbers.Integral) or rounds < 0:
        raise ValueError(f"rounds must be a whole number from 0 up, not {rounds!r}")
    if not isinstance(tolerance, numbers.Real) or math.isnan(tolerance):
        raise ValueError(f"tolerance must be a number, not {tolerance!r}")
    with np.errstate(over="ignore"):
        snr, power = (gains / noise[:, None])[:, :, None].copy(), limits[:, None].copy()
        if snr.max() * max(limits.max(), 1.0) > _MOST_SNR:
            raise ValueError(
                f"gain x max_power_w / noise_w exceeds {_MOST_SNR:g}; all must be linear, and not in dB"
            )
    scaled, last = weighted[:, None] / (weighted.mean() or 1.0), -math.inf
    for _ in range(rounds):
        objective = (scaled * np.log2(1 + wmmse_round(snr, limits, scaled, power))).sum()
        if objective - last <= tolerance:
            break
        last = objective
    return np.minimum(power[:, 0], limits)


def _for_each_link(values: ArrayLike, name: str, links: int) -> Floats:
    array = real_array(values, name)
    if array.shape not in ((), (links,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {links} links, not of shape {array.shape}"
        )
    if not ((array >= 0) & (array < math.inf)).all():
        raise ValueError(f"{name} must be finite and not negative")
    return np.full(links, array)


@kernel
def wmmse_round(snr: Floats, budget_w: Floats, weights: Floats, power: Floats) -> Floats:
    """Improve `power`, (L, N), on N parallel subchannels. Returns the SINRs before that, (L, N).

    `snr[i, j, n]` is the gain from transmitter j to receiver i over the noise, and `weights` is (L, N).
    Transmitter j has `budget_w[j]` for all subchannels together. With b = sqrt(power), h = sqrt(snr[i, i]):

        u[i] = h[i] b[i] / (1 + sum over j of snr[i, j] b[j]^2)                 the MMSE receiver
        w[i] = 1 + SINR[i]                                                      one over its error
        b[j] = weight[j] w[j] u[j] h[j] / (price[j] + sum over i of weight[i] w[i] u[i]^2 snr[i, j])

    The price is the least that keeps the budget. On one subchannel, that clips b to its limit.
    """
    links, subchannels = power.shape
    # `wanted` is the numerator of b, and `cost` is the sum in its denominator: the interference cost.
    sinr, wanted, cost = np.empty(power.shape), np.empty(power.shape), np.zeros(power.shape)
    noise, factor = np.empty(subchannels), np.empty(subchannels)
    for i in range(links):
        noise[:] = 1.0  # the interference is added below
        for j in range(links):
            if j != i:
                for n in range(subchannels):
                    noise[n] += snr[i, j, n] * power[j, n]
        for n in range(subchannels):
            sinr[i, n] = snr[i, i, n] * power[i, n] / noise[n]
            wanted[i, n] = weights[i, n] * snr[i, i, n] * math.sqrt(power[i, n]) / noise[n]
            factor[n] = weights[i, n] * sinr[i, n] / (noise[n] * (1.0 + sinr[i, n]))
        for j in range(links):
            for n in range(subchannels):
                cost[j, n] += factor[n] * snr[i, j, n]
    for j in range(links):
        price = _price(wanted[j], cost[j], budget_w[j])
        for n in range(subchannels):
            watts = (wanted[j, n] / (cost[j, n] + price)) ** 2 if wanted[j, n] > 0.0 else 0.0
            power[j, n] = watts if watts > _LEAST_PART * budget_w[j] else 0.0
    return sinr


@leaf
def _price(wanted: Floats, cost: Floats, budget_w: float) -> float:
    """The least price from 0 up at which the sum of (wanted / (cost + price))^2 is within the budget.

    One over the root of that sum is concave in the price, so Newton's method rises to the answer.
    """
    price = 0.0
    for n in range(len(wanted)):  # no subchannel alone may exceed the budget
        price = max(price, wanted[n] / math.sqrt(budget_w) - cost[n] if wanted[n] > 0.0 else 0.0)
    for _ in range(_NEWTON_STEPS):
        spent = slope = 0.0
        for n in range(len(wanted)):
            inverse = 1.0 / (cost[n] + price) if wanted[n] > 0.0 else 0.0
            watts = (wanted[n] * inverse) ** 2
            spent, slope = spent + watts, slope + watts * inverse
        if spent <= budget_w * (1.0 + 1e-12):
            break
        price += spent / slope * (math.sqrt(spent / budget_w) - 1.0)
    return price
