"""What an episode's channel can supply: upper bounds on its rates, and on any weighted sum of them.

Rates are in the unit of each user's utility. Subchannels may be shared in time at any grain.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.baselines.solvers.rate_bound import priced_rate_bound, weighted_rate_bound
from rrm_env.cell.config import config_of
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.numerics.arrays import Array, Floats, Records, Singles
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.scenario import Scenario

_SINGLE_UP = 1 + 2.0**-23  # so that single precision rounds no rate down
_SLACK = 1 + 1e-5  # covers the rounding of single precision in `decodable_bits`
STEP_UP = 1 + 2e-9  # covers the tolerance with which a rate meets a step of the link


class BestRates(NamedTuple):
    most: float  # the upper bound on the weighted sum of rates
    rates: Floats  # (frames, K), the rates that attain the bound
    slope: float  # the derivative of `most` by the log price of power


def rate_per_bit(scenario: Scenario) -> Floats:
    """(K,) the rate of 1 bit per symbol on one subchannel."""
    return np.array([scenario.symbols_hz / group.utility.unit_bps for group in scenario.members])


def equal_power_efficiency(scenario: Scenario, snr: Singles, single: bool = False) -> Array:
    """The link's spectral efficiency at equal power, in the shape of `snr`."""
    efficiency = np.empty(snr.shape, np.float32 if single else np.float64)
    _fill_efficiencies(
        config_of(scenario).setup, snr.ravel(), _SINGLE_UP if single else 1.0, efficiency.ravel()
    )
    return efficiency


def decodable_bits(scenario: Scenario, snr: Singles, error_draw: Floats) -> Singles:
    """The most bits that a policy with hindsight can get decoded on each subchannel, at equal power.

    They have the shape of the true SNRs, (frames, K, width). The error draws are (frames, K).

    Without block errors, these are the bits of the MCS that the true SNR meets. With them, the link must have
    an MCS table, and a policy may choose any MCS, since it may set its own offsets:

    1. A block is decoded at its first try only if its margin is at least the m at which the BLER equals the
       frame's error draw. Take m as at most 1. The margin is a ratio of effective SNRs, exp(mean of
       ln(1 + SNR)) - 1, so the mean of ln(1 + threshold) over the grant is at most that of ln((1 + SNR) / m).
    2. Every MCS has an efficiency of at most c ln(1 + threshold), for the table's largest such ratio c. So a
       grant whose new block is decoded carries at most c ln((1 + SNR) / m) for each symbol. It also carries
       at most the top MCS's efficiency E. Each user and frame takes whichever of the two has the lower mean.
    3. In any other grant, every bit that is ever delivered is sent at least twice. So it counts half in each
       grant, which makes at most E / 2 for each symbol.
    """
    cell = scenario.cell
    symbols = scenario.symbols_hz * cell.frame_s * cell.subchannels / snr.shape[2] * _SLACK
    if not scenario.link.errors:
        return np.asarray(equal_power_efficiency(scenario, snr) * symbols, np.float32)
    thresholds_db, efficiencies = scenario.link.mcs_table()
    ratio, top = (efficiencies / np.log1p(10 ** (thresholds_db / 10))).max(), efficiencies[-1]
    odds = (1 - error_draw) / (9 * error_draw).clip(min=1e-30)
    log_margin = np.minimum(np.log(odds) / config_of(scenario).setup["bler_exponent"][0], 0.0)
    first = ratio * (np.log1p(snr * np.float64(cell.equal_power_w)) - log_margin[:, :, None])
    first[first.mean(axis=2) > top] = top
    return np.asarray(first.clip(min=top / 2 if scenario.link.harq_retries else 0.0) * symbols, np.float32)


class Supply:
    """Bounds on the rates at the true SNRs (frames, K, width). `peak` (frames, K) bounds each rate alone."""

    def __init__(self, scenario: Scenario, snr: Singles) -> None:
        cell, copies = scenario.cell, scenario.cell.subchannels // snr.shape[2]
        self._rule, self._unit = cell.power, rate_per_bit(scenario) * copies
        if cell.power == "equal":
            self._channel = equal_power_efficiency(scenario, snr, single=True)
            self.peak = self._channel.sum(axis=2, dtype=float) * self._unit
            self.alone = self.peak
            return
        self._channel, self._unit = snr, self._unit / math.log(2) * STEP_UP
        self._budget = cell.power_w / copies / 10 ** (scenario.link.gap_db / 10)
        width, frames = snr.shape[2], np.arange(1, len(snr) + 1)[:, None]
        best = snr.max(axis=2).astype(float) * self._budget / width
        self.peak = self._unit * width * np.log1p(best * (1 if cell.power == "frame" else frames))
        self.alone = self._unit * width * np.log1p(best)  # about what a user would get if alone

    def best_rates(self, weights: Floats, power_prices: Floats) -> BestRates:
        """Bound the sum of `weights` (frames, K) x rates.

        At equal power each subchannel is worth at most its best user's weighted rate, and under a budget
        for each frame `weighted_rate_bound` holds. An average budget keeps every partial sum of (budget -
        power) from going negative. So for `power_prices` (frames,) that never rise, the sum of price x
        (budget - power) is not negative either, and may be added. Budgets per user are pooled.
        """
        rates, weights = np.zeros(weights.shape), weights * self._unit
        if self._rule == "equal":
            best_users(self._channel, weights, rates)
            most, slope = float((weights * rates).sum()), 0.0
        elif self._rule == "frame":
            most, slope = _within_each_frame(self._channel, weights, self._budget, rates), 0.0
        else:
            most, slope = _within_average(self._channel, weights, self._budget, power_prices, rates)
        return BestRates(most, rates * self._unit, slope)

    def power_prices(self, weights: Floats) -> Floats:
        """Prices, (frames,), that never rise and would spend about the budget at these weights."""
        if not self._rule.startswith("average"):
            return np.zeros(len(weights))
        weights, spare = weights * self._unit, np.empty(weights.shape[1])
        shape = np.maximum.accumulate(weights.max(axis=1)[::-1])[::-1]
        frames = range(len(weights) - 1, -1, -math.ceil(len(weights) / 16))
        tried = [weighted_rate_bound(self._channel[t], weights[t], self._budget, spare)[1] for t in frames]
        prices: Floats = shape * np.sum(tried) / shape[frames].sum()
        return np.fmax(prices, 1e-300)


@leaf
def _fill_efficiencies(setups: Records, snr: Singles, factor: float, efficiency: Array) -> None:
    for i in range(len(snr)):
        found = spectral_efficiency(setups[0], snr[i] * setups[0].equal_w, 1.0) * factor
        efficiency[i] = max(found, 1e-37) if found > 0.0 else 0.0


@kernel
def best_users(efficiency: Singles, weights: Floats, rates: Floats) -> None:
    """Give each subchannel to its largest weight x efficiency, and add that efficiency to `rates`."""
    frames, users, width = efficiency.shape
    best, owner = np.empty(width), np.empty(width, np.int64)
    for t in range(frames):
        for n in range(width):
            best[n], owner[n] = -1.0, 0
        for k in range(users):
            for n in range(width):
                metric = weights[t, k] * efficiency[t, k, n]
                owner[n] = k if metric > best[n] else owner[n]
                best[n] = max(metric, best[n])
        for n in range(width):
            rates[t, owner[n]] += efficiency[t, owner[n], n]


@kernel
def _within_each_frame(snr: Singles, weights: Floats, budget: float, rates: Floats) -> float:
    most = 0.0
    for t in range(len(snr)):
        most += weighted_rate_bound(snr[t], weights[t], budget, rates[t])[0]
    return most


@kernel
def _within_average(
    snr: Singles, weights: Floats, budget: float, prices: Floats, rates: Floats
) -> tuple[float, float]:
    most = slope = 0.0
    for t in range(len(snr)):
        profit, spent = priced_rate_bound(snr[t], weights[t], prices[t], rates[t])
        most, slope = most + profit + prices[t] * budget, slope + prices[t] * (budget - spent)
    return most, slope
