"""The dual function of a whole episode: any prices give an upper bound on its mean reward.

Let x[t, k] be the level that user k's utility is taken of in frame t. It is linear in the rates so far.
At any prices, the mean reward is at most a constant plus the sum of g[t, k] x[t, k], with g >= 0:

    sum         U(x) <= price x + the most that U - price x can be, in each frame.
    gain        The rewards add up to the last frame's sum, so only that frame counts.
    max-min     The least total utility is at most a weighted mean of the totals.
    equivalent  Hölder's inequality: a power mean of y, with exponent 1 - alpha, is at most the mean of
                price x y over the power mean of the prices with exponent 1 - 1 / alpha.

Gathering g by the frame in which a rate is sent gives each rate a weight, and `Supply.best_rates` bounds that
sum.
"""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.baselines.bounds.framewise import ROUNDING
from rrm_env.baselines.bounds.levels import credit_values, moving_sums
from rrm_env.baselines.bounds.supply import Supply
from rrm_env.baselines.bounds.surplus import Surplus
from rrm_env.baselines.solvers.tangent import tangents
from rrm_env.cell import state
from rrm_env.cell.config import config_of
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario


class Prices(NamedTuple):
    """Log prices, relative to a first guess. The bound's gradient is returned in the same form."""

    levels: Floats  # (frames, K)
    users: Floats  # (K,), the log weights of the users under the max-min reward
    power: float  # the log price of power under an average budget


class Dual:
    """The dual function for the true SNRs (frames, K, width). `best` is the lowest bound found so far."""

    def __init__(self, scenario: Scenario, snr: Singles) -> None:
        _, profiles, tables = config_of(scenario)
        frames, users = self.shape = snr.shape[:2]
        self._reward, self._curve = scenario.reward, profiles["curve"][0]
        self._supply = Supply(scenario, snr)
        self._frame_weights = np.tile(
            np.where(profiles["of"] == state.OF_MOVING, profiles["ewma_weight"], 1.0), (frames, 1)
        )
        self._frame_weights[:, profiles["of"] == state.OF_MEAN] = 1 / np.arange(1, frames + 1)[:, None]
        self._decay = 1.0 - self._frame_weights
        self._initial = profiles["initial_bps"] / profiles["unit_bps"]
        self._past = self._levels(np.zeros(self.shape))
        self._surplus = Surplus(scenario, self._levels(self._supply.peak) * (1 + ROUNDING))
        self._reward_weights = np.full((frames, 1), 1 / frames)
        if scenario.reward == "gain":  # only the last frame counts
            self._reward_weights[:-1] = 0.0

        fair_levels = self._levels(np.broadcast_to(self._supply.alone.mean(axis=0) / users, self.shape))
        own = profiles["curve"].copy()
        self._guess = _log_slopes(own, tables, *tangents(own, tables), fair_levels)
        self._power_prices = self._supply.power_prices(
            self._weights(self._slopes(self._guess, np.zeros(users)))
        )
        self.scales = np.ones(self.shape)  # about g x at the last prices: the scale of the bound's slopes
        self.best, self._margin = math.inf, 1e-300
        self.best_prices = Prices(np.zeros(self.shape), np.zeros(users), 0.0)
        lowest, highest = (self._surplus.at(np.full(self.shape, price))[1] for price in (math.inf, -1e6))
        if scenario.reward == "gain":  # the simulator sums differences, which leaves a rounding error
            self._margin += 1e-15 * float((np.abs(lowest) + np.abs(highest)).sum(axis=1).max())
        if scenario.reward != "equivalent":  # a first bound: zero prices, as if every user were alone
            totals = (self._reward_weights * (highest + ROUNDING * np.abs(highest))).sum(axis=0)
            self.best = float(totals.min() if scenario.reward == "max-min" else totals.sum()) + self._margin

    def evaluate(self, prices: Prices) -> tuple[float, Prices]:
        """The bound at these prices, and its gradient. The bound is inf if it overflows."""
        logs = self._guess + prices.levels
        g = self._slopes(logs, prices.users)
        weights = self._weights(g)
        if not weights.max() < 1e290:
            return math.inf, Prices(np.ones(self.shape), np.zeros(self.shape[1]), 0.0)
        supply = self._supply.best_rates(weights, self._power_prices * math.exp(prices.power))
        supplied, by_user = g * self._levels(supply.rates), np.zeros(self.shape[1])
        if self._reward == "equivalent":
            shift = self._curve["shift"]
            if self._curve["kind"] == curves.LOG1P:
                shift = shift + self._curve["scale"]
            terms = np.array([g * shift, np.full(self.shape, -shift / g.size)])
            supplied += terms[0]
            demanded = self._power_mean(logs)[1] * supplied.sum(axis=1, keepdims=True)
        else:
            levels, utilities = self._surplus.at(logs)
            demanded, share = g * levels, self._user_weights(prices.users)
            terms = np.array([self._reward_weights * share * utilities, -demanded])
            if self._reward == "max-min":
                by_user = (terms.sum(axis=0) + supplied).sum(axis=0)
                by_user -= share * by_user.sum()
        paid = supply.most + (g * self._past).sum()
        bound = float(terms.sum() + paid + ROUNDING * (np.abs(terms).sum() + paid) + self._margin)
        if not math.isfinite(bound):
            return math.inf, Prices(np.ones(self.shape), np.zeros(self.shape[1]), 0.0)
        self.scales = (supplied + demanded) / 2
        if bound < self.best:
            self.best, self.best_prices = bound, prices
        return bound, Prices(supplied - demanded, by_user, supply.slope)

    def _slopes(self, logs: Floats, users: Floats) -> Floats:
        """The coefficients g, (frames, K), of the module's docstring."""
        if self._reward == "equivalent":
            return np.exp(logs - self._power_mean(logs)[0]) / logs.size
        return self._reward_weights * self._user_weights(users) * np.exp(logs)

    def _user_weights(self, logs: Floats) -> Floats:
        weights: Floats = np.exp(logs - logs.max())
        return weights / weights.sum() if self._reward == "max-min" else np.ones(len(logs))

    def _power_mean(self, logs: Floats) -> tuple[Floats, Floats]:
        """The log of each frame's power mean of the prices, and its slopes in their logs."""
        alpha = self._curve["alpha"] if self._curve["kind"] == curves.ALPHA else 1.0
        power = 1 - 1 / max(alpha, 1e-300)
        if abs(power) < 1e-6:  # too near 0 to divide by, and a lower exponent keeps the inequality
            power = 0.0 if power >= 0 else -1e-6
        pivot = logs.max(axis=1, keepdims=True) if power > 0 else logs.min(axis=1, keepdims=True)
        parts = np.exp(power * (logs - pivot))
        mean = parts.mean(axis=1, keepdims=True)
        log_mean = pivot + np.log(mean) / power if power else logs.mean(axis=1, keepdims=True)
        return log_mean, parts / mean / logs.shape[1]

    def _levels(self, rates: Floats) -> Floats:
        """The averages, (frames, K), in which each frame's rate has the weight `_frame_weights[t, k]`."""
        credits = self._frame_weights * rates
        credits[0] += self._decay[0] * self._initial
        return moving_sums(self._decay, credits)

    def _weights(self, g: Floats) -> Floats:
        """The transpose of `_levels`: the weights that the levels' weights g put on the rates."""
        return self._frame_weights * credit_values(self._decay, g)


@kernel
def _log_slopes(own: Records, tables: Floats, least: Floats, steepest: Floats, levels: Floats) -> Floats:
    """The log of the utility's slope at each level, or of the tangent's slope below the tangent point."""
    slopes = np.empty(levels.shape)
    for t in range(len(levels)):
        for k in range(len(own)):
            slope = (
                curves.log_slope(own[k], tables, levels[t, k]) if levels[t, k] >= least[k] else steepest[k]
            )
            slopes[t, k] = slope if slope > -math.inf else max(steepest[k], -700.0)
    return slopes
