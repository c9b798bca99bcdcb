"""Channels, plain formulas and brute force for the tests of subcarrier and power allocation."""

import itertools

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from rrm_env.scenario.utility import Utility

TYPE_1 = Utility(kind="sigmoid", scale=5)
TYPE_2 = Utility(kind="sigmoid", scale=2.4, weight=0.25)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def rayleigh(rng, users, subcarriers, spacing_hz, delays_us, gains_db):
    """|H|^2 of a tapped delay line with unit mean power, (users, subcarriers)."""
    power = 10 ** (np.array(gains_db) / 10)
    taps = rng.normal(size=(users, len(power), 2)) @ [1, 1j] * np.sqrt(power / power.sum() / 2)
    phases = np.outer(delays_us, np.arange(subcarriers)) * 1e-6 * spacing_hz
    return np.abs(taps @ np.exp(-2j * np.pi * phases)) ** 2


def paper_c_channel(seed, users=10, subcarriers=500):
    delays, gains = [0, 0.2, 0.5, 1.6, 2.3, 5.0], [1, 0.3, 0.6, -0.6, -0.8, -1]
    return rayleigh(np.random.default_rng(seed), users, subcarriers, 20e3, delays, gains)


def spread_channel(seed, users=50, subcarriers=512):
    """Twelve taps over 20 MHz, mean SNRs over 40 dB, and log weights near the proportional-fair ones."""
    rng = np.random.default_rng(seed)
    mean = 10 ** rng.uniform(-0.5, 3.5, users)
    fading = rayleigh(rng, users, subcarriers, 20e6 / subcarriers, np.linspace(0, 10, 12), -np.arange(12))
    return mean[:, None] * fading, -np.log(np.log1p(4 * mean * 10 / subcarriers))


@st.composite
def frames(draw, max_users=4, max_subcarriers=4, powers=(1e-12, 1e-3, 0.3, 1.0, 5.0, 40.0, 1e9)):
    """A small (snr, weights, power_w): random, rival, flat or tied, with some zeros."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, max_users)), draw(st.integers(1, max_subcarriers))
    style = draw(st.sampled_from(["rivals", "random", "flat", "tied", "holes"]))
    weights = np.exp(rng.normal(size=shape[0]))
    snr = rng.exponential(size=shape) * 10 ** rng.uniform(-1, 1.5, (shape[0], 1))
    if style in ("rivals", "flat"):  # the heavier a user, the weaker, so that the curves cross
        snr = (
            3
            * weights[:, None] ** -2.0
            * (rng.uniform(0.7, 1.3, shape) if style == "rivals" else np.ones(shape))
        )
    elif style == "tied":
        snr, weights = rng.integers(0, 3, shape).astype(float), rng.integers(0, 3, shape[0]).astype(float)
    elif style == "holes":
        snr *= rng.random(shape) < 0.5
    return snr, weights, draw(st.sampled_from(powers))


def logs(weights):
    with np.errstate(divide="ignore"):
        return np.log(weights)


def user_nats(snr, owner, power):
    return np.bincount(owner, np.log1p(snr[owner, np.arange(len(owner))] * power), len(snr))


def user_rates(snr, answer, bandwidth):
    return bandwidth / np.log(2) * user_nats(snr, answer.owner, answer.power)


def assert_feasible(snr, owner, power, power_w):
    assert owner.shape == power.shape == snr.shape[1:]
    assert ((owner >= 0) & (owner < len(snr))).all()
    assert (power >= 0).all()
    assert power.sum() <= power_w * (1 + 1e-12)


def plain_water_fill(gains, weights, power_w):
    """Powers for rows of (..., N) gains and weights, by bisection on the level above the lowest floor."""
    with np.errstate(divide="ignore"):
        floors = np.minimum(1 / (weights * gains), 1e300)
    usable = floors < 1e300
    floors = floors - floors.min(axis=-1, keepdims=True)
    low = np.full((*floors.shape[:-1], 1), -100.0)
    high = -low
    for _ in range(60):
        middle = (low + high) / 2
        power = usable * weights * np.maximum(np.exp(middle) - floors, 0)
        over = power.sum(axis=-1, keepdims=True) > power_w
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return usable * weights * np.maximum(np.exp(low) - floors, 0)


def all_owners(snr):
    return np.array(list(itertools.product(range(len(snr)), repeat=snr.shape[1])))


def brute_weighted_rate(snr, weights, power_w):
    owners = all_owners(snr)
    gains = snr[owners, np.arange(snr.shape[1])]
    power = plain_water_fill(gains, weights[owners], power_w)
    return (weights[owners] * np.log1p(gains * power)).sum(axis=1).max()


def sigmoid(rate, kind=1):
    """Paper C's equation 25, with its printed constants."""
    a, b, c, inflection = {
        1: ((5 / 6) ** (1 / 3) / 25, -25 / 6, 1, 5),
        2: ((2 / 5) ** (1 / 3) / 4 / (12 / 5) ** 2, -2, 1 / 4, 12 / 5),
    }[kind]
    return np.where(rate < inflection, a * rate**2, c * np.cbrt(rate + b))


def brute_utility(snr, total_utility, power_w, bandwidth, grid=12):
    """The best of every assignment with every split of the power into `grid` parts."""
    users, subcarriers = snr.shape
    splits = np.array([s for s in itertools.product(range(grid + 1), repeat=subcarriers) if sum(s) == grid])
    rates = bandwidth / np.log(2) * np.log1p(snr * (splits * power_w / grid)[:, None])
    holds = all_owners(snr)[:, None] == np.arange(users)[:, None]
    return total_utility(np.einsum("skn,akn->sak", rates, holds)).max()


def plain_profits(snr, weights, level):
    """Paper C's equations 16 and 15 for every user and subcarrier, in nats, at 1 / level a watt."""
    received = np.maximum(weights[:, None] * level * snr - 1, 0)
    power = received / np.where(snr > 0, snr, 1)
    return weights[:, None] * np.log1p(received) - power / level, power


def plain_level(snr, weights, power_w):
    """Paper C's equation 19: bisection for the highest level that keeps within the budget."""
    low, high = -80.0, 80.0
    for _ in range(60):
        middle = (low + high) / 2
        profit, power = plain_profits(snr, weights, np.exp(middle))
        over = power[profit.argmax(axis=0), range(snr.shape[1])].sum() > power_w
        low, high = (low, middle) if over else (middle, high)
    return np.exp(low)


def plain_dual(snr, weights, power_w):
    """The largest weighted rate with time-sharing."""
    if not (weights @ snr).any():
        return 0.0
    level = plain_level(snr, weights, power_w)
    return plain_profits(snr, weights, level)[0].max(axis=0).sum() + power_w / level
