import numpy as np
import pytest
from hypothesis import given
from ofdm import brute_weighted_rate, frames, plain_dual, plain_profits, seeded, spread_channel

from rrm_env.baselines.solvers.rate_bound import priced_rate_bound, weighted_rate_bound


@seeded(200)
@given(frames())
def test_the_bound_is_the_time_shared_optimum_and_its_rates_a_subgradient(frame):
    snr, weights, budget = frame
    rates, other = np.full(len(snr), np.nan), np.random.default_rng(0).exponential(size=len(snr))
    bound, _ = weighted_rate_bound(snr, weights, budget, rates)
    assert bound >= brute_weighted_rate(*frame)
    assert bound == pytest.approx(plain_dual(*frame), rel=1e-7, abs=0)
    assert weights @ rates == pytest.approx(bound, rel=1e-7, abs=0)
    assert other @ rates <= plain_dual(snr, other, budget) * (1 + 1e-9)


@seeded(100)
@given(frames(powers=(1e-6, 0.1, 1.0, 30.0)))
def test_the_priced_bound_is_equation_16(frame):
    snr, weights, price = frame
    rates = np.full(len(snr), np.nan)
    profit, spent = priced_rate_bound(snr, weights, price, rates)
    assert profit == pytest.approx(plain_profits(snr, weights, 1 / price)[0].max(axis=0).sum())
    assert weights @ rates - price * spent == pytest.approx(profit)
    tried = np.geomspace(1e-4, 1e7, 500)
    offers = weights[:, None, None] * np.log1p(snr[..., None] * tried) - price * tried
    assert profit >= offers.max(axis=(0, 2)).clip(0).sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_price_proves_the_bound_on_a_wide_band(seed):
    snr, log_weights = spread_channel(seed, users=20)
    weights, rates = np.exp(log_weights), np.empty(20)
    bound, price = weighted_rate_bound(snr, weights, 10.0, rates)
    assert bound == pytest.approx(plain_profits(snr, weights, 1 / price)[0].max(axis=0).sum() + 10 * price)
    assert weights @ rates == pytest.approx(bound, rel=1e-8)
