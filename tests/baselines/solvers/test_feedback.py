import math

import numpy as np
import pytest
from concave import CONCAVE, STEEP, problems, seeded, splits
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from rrm_env.baselines.solvers.feedback import qtsl, qtsl_gains, region_of
from rrm_env.scenario.utility import Utility


def expected_utility(known, mean, bits, region, share):
    """E[U | region], by adaptive quadrature against the density."""
    low = -math.log(1 - region / 2**bits)
    high = -math.log(1 - (region + 1) / 2**bits) if region + 1 < 2**bits else math.inf
    integral = quad(lambda g: known.value(share * math.log2(1 + mean * g)) * math.exp(-g), low, high)
    return 2**bits * integral[0]


def test_regions_are_equally_likely():
    edges = -2.0 * np.log(1 - np.arange(8) / 8)  # the octiles of an exponential with mean 2
    snr = np.r_[0.0, 1e9, np.random.default_rng(0).exponential(2.0, 200)]
    assert (region_of(snr, np.full(202, 2.0), 3) == np.searchsorted(edges, snr, "right") - 1).all()


@pytest.mark.parametrize("known", CONCAVE)
def test_gains_are_conditional_expectations(known):
    gains = np.exp(qtsl_gains([5.0], 2, 3, known.utility))[0]
    for region in range(4):
        expected = [expected_utility(known, 5.0, 2, region, j / 3) for j in range(4)]
        assert gains[region] == pytest.approx(np.diff(expected), abs=1e-7)


@seeded(30)
@given(problems(CONCAVE, most=4), st.integers(0, 3), st.integers(1, 5), st.data())
def test_the_greedy_rule_matches_exhaustive_search(problem, bits, slots, data):
    mean = 20 * problem.quality
    region = [data.draw(st.integers(0, 2**bits - 1)) for _ in mean]
    rows = zip(problem.known, mean, region, strict=True)
    table = np.array(
        [[expected_utility(u, m, bits, s, j / slots) for j in range(slots + 1)] for u, m, s in rows]
    )
    held, users = qtsl(region, qtsl_gains(mean, bits, slots, problem.utility)), np.arange(len(mean))
    assert held.sum() == slots * mean.any()
    assert (
        table[users, held].sum()
        >= max(table[users, split].sum() for split in splits(slots, len(mean))) - 1e-7
    )


def test_alpha_100_favours_the_weak():
    gains = qtsl_gains([10.0, 10.0], 3, 8, STEEP[0].utility, bandwidth=1e6)
    weak, strong = qtsl([1, 7], gains)
    assert np.isfinite(gains).all()
    assert weak > strong > 0


@pytest.mark.parametrize("region", [[2], [-1], [0.5], [0, 0]])
def test_bad_regions_are_refused(region):
    with pytest.raises(ValueError, match="region"):
        qtsl(region, qtsl_gains([1.0], 1, 2, Utility()))
