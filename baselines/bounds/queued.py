"""A bound with hindsight for finite queues, deadlines, sessions and block errors."""

import math

import numpy as np

from rrm_env.baselines.bounds.levels import bound_levels, credit_values, moving_sums
from rrm_env.baselines.bounds.supply import best_users, decodable_bits
from rrm_env.baselines.bounds.surplus import Surplus
from rrm_env.cell.config import config_of
from rrm_env.cell.state import OF_ON_TIME
from rrm_env.numerics.arrays import Bools, Floats, Ints, Records, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario

_STEPS = 2500
_FIRST_STEP, _LAST_STEP = 0.05, 0.002  # Adam's step size in the log prices
_LOG_LIMIT = 200.0  # the furthest that a first log price lies from 0
_ROUNDING = 1e-9


def applies(scenario: Scenario) -> bool:
    """Whether `bound` holds for a scenario."""
    link = scenario.link
    return (
        scenario.reward == "sum"
        and scenario.cell.power == "equal"
        and (link.kind == "table" or not link.errors)
    )


class QueuedDual:
    """A dual function. At any prices that are not negative, it bounds an episode's total utility.

    `Levels` bounds each user's level in frame t by a linear function of Y[t], a moving sum of its delivered
    bits, and utilities do not decrease. Put a price q[t] on Y[t], and a price w[s] on each bit sent to the
    user in frame s. Adding and subtracting both, the total utility is at most the sum of three terms:

    1. Utility less q[t] Y[t], for each frame and user. It is at most the maximum over all Y that are possible
       in that frame. This holds for any shape of utility, and for a user who may have finished its file.
    2. The sum of q[t] Y[t], less the price of the bits sent. A bit credited in frame c adds to that sum
       v[c] = q[c] + decay[c + 1] v[c + 1], which ends with the session or the episode. A delivered bit was
       sent between its arrival and its deadline. So a burst gives at most its size times the largest v - w
       in those frames, or 0. A full buffer gives 0, because its w is set to v. With block errors, a bit may
       be credited at any time after it was sent, so v is raised to the largest later one.
    3. The price of the bits sent. Each subchannel of each frame gives at most the largest w x
       `decodable_bits` of any user.

    No term depends on the policy, so their sum bounds every policy, even one that knows the future. What is
    relaxed: the grain, whole packets, the order of a queue, the buffer's size, and the convex parts of a
    utility, which is in effect replaced by its concave envelope in each frame.
    """

    def __init__(self, scenario: Scenario, snr: Singles, events: Records) -> None:
        profiles = config_of(scenario).profiles
        self._capacity = decodable_bits(scenario, snr, events["error_draw"].astype(float))
        self._peak = self._capacity.sum(axis=2, dtype=float)
        self._levels = levels = bound_levels(scenario, events, self._peak)
        self._bits, self._errors = events["bits"].copy(), scenario.link.errors
        self._on_time = profiles["of"] == OF_ON_TIME
        self._full = profiles["full_buffer"] & ~self._on_time
        self._surplus = Surplus(scenario, levels.offset + levels.gain * levels.most, levels.offset)

    def start(self) -> Floats:
        """Log prices of levels and of bits, (2, frames, K), at which each user asks for an equal share."""
        levels, users = self._levels, self._peak.shape[1]
        shares = moving_sums(levels.decay, self._peak / users)
        expected = levels.offset + levels.gain * np.minimum(shares, levels.most)
        low, high = np.full(shares.shape, -_LOG_LIMIT), np.full(shares.shape, _LOG_LIMIT)
        at_stake = (self._surplus.at(low)[1] - self._surplus.at(high)[1]).max(axis=0)
        for _ in range(20):
            middle = (low + high) / 2
            wants_more = self._surplus.at(middle)[0] >= expected * (1 - 1e-9)
            low, high = np.where(wants_more, middle, low), np.where(wants_more, high, middle)
        chord = np.log(at_stake + 1e-80)  # an on-time share spans about 1
        low = np.where(self._on_time | (levels.most == 0), low.clip(chord - 1, chord), low)
        values = credit_values(levels.decay, np.exp(low) * levels.gain * levels.counted)
        worth = (values * self._peak)[values * self._peak > 0]  # the value of a whole frame to each user
        typical = np.median(worth) / (self._peak + 1e-300) if worth.size else 0.0
        log_bit_prices = np.log(np.minimum(values, typical) + 1e-80)
        return np.array([low, np.where(self._peak > 0, log_bit_prices, _LOG_LIMIT)])

    def evaluate(self, log_prices: Floats) -> tuple[float, Floats]:
        """The bound on the total utility, and a subgradient with respect to the log prices."""
        levels = self._levels
        level_prices, bit_prices = np.exp(log_prices)
        level_prices *= levels.counted

        best, utilities = self._surplus.at(log_prices[0])
        raised = best - self._surplus.lowest
        kept = utilities - level_prices * raised
        kept_if_left = -level_prices * levels.gain * levels.most
        leaves = levels.leaves & (kept_if_left > kept)
        total = np.where(leaves, kept_if_left, kept).sum(where=levels.counted)
        raised = np.where(leaves, levels.gain * levels.most, raised)

        values = credit_values(levels.decay, level_prices * levels.gain)
        when = _best_later(values, self._errors)
        values_of_sending = np.take_along_axis(values, when, axis=0) if self._errors else values
        bit_prices[:, self._full] = values_of_sending[:, self._full]
        sent, credited, supplied = np.zeros((3, *values.shape))
        total += _send_bursts(
            self._bits, levels.last, levels.due, self._on_time, values, when, bit_prices, sent, credited
        )

        best_users(self._capacity, bit_prices, supplied)
        total += (bit_prices * supplied).sum()
        for k in np.flatnonzero(self._full):
            credited[:, k], sent[:, k] = np.bincount(when[:, k], supplied[:, k], len(when)), supplied[:, k]
        excess = levels.gain * moving_sums(levels.decay, credited) - raised
        return float(total), np.array([level_prices * excess, bit_prices * (supplied - sent)])


def bound(scenario: Scenario, snr: Singles, events: Records) -> float:
    """A bound on the mean reward of an episode, from its true SNRs (frames, K, width) and its events.

    Adam lowers `QueuedDual` for a fixed number of steps. Every point is a bound, so a poor search gives a
    looser bound, never a wrong one.
    """
    dual = QueuedDual(scenario, snr, events)
    prices, lowest = dual.start(), math.inf
    mean, square, average = np.zeros_like(prices), np.zeros_like(prices), prices.copy()
    for count, step in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, _STEPS), 1):
        found, slopes = dual.evaluate(prices)
        lowest = min(lowest, found)
        mean += (slopes - mean) * max(0.1, 1 / count)
        square += (slopes**2 - square) * max(0.01, 1 / count)
        prices -= step * mean / (np.sqrt(square) + 1e-300)
        average += (prices - average) * 0.02
    lowest = min(lowest, dual.evaluate(average)[0]) / len(snr)
    return lowest + _ROUNDING * (abs(lowest) + 1)


@kernel
def _best_later(values: Floats, delayed: bool) -> Ints:
    """For each frame, the frame from then on in which a delivery is worth most; itself unless `delayed`."""
    when = np.empty(values.shape, np.int64)
    for t in range(len(values) - 1, -1, -1):
        for k in range(values.shape[1]):
            later = delayed and t + 1 < len(values) and values[when[t + 1, k], k] > values[t, k]
            when[t, k] = when[t + 1, k] if later else t
    return when


@kernel
def _send_bursts(
    bits: Floats,
    last: Ints,
    due: Ints,
    on_time: Bools,
    values: Floats,
    when: Ints,
    prices: Floats,
    sent: Floats,
    credited: Floats,
) -> float:
    """Send each burst in its most profitable frame, or not at all. Returns the profit."""
    frames, users = bits.shape
    total, profit = 0.0, np.empty(frames)
    for k in range(users):
        for s in range(frames):
            profit[s] = (0.0 if on_time[k] else values[when[s, k], k]) - prices[s, k]
        best = seen = 0  # the best frame of the last burst's window, and where that window ended
        for t in range(frames):
            if bits[t, k] == 0.0 or (on_time[k] and due[t, k] < 0):
                continue
            if best < t or seen == 0:
                best = seen = t
            for s in range(seen, last[t, k] + 1):
                if profit[s] >= profit[best]:
                    best = s
            seen = last[t, k] + 1
            frame = due[t, k] if on_time[k] else when[best, k]
            gained = values[frame, k] - prices[best, k]
            if gained > 0.0:
                total += bits[t, k] * gained
                sent[best, k] += bits[t, k]
                credited[frame, k] += bits[t, k]
    return total
