"""The papers' own quantities, against mathematics and independent computations."""

import math
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from rrm_env import baselines, load_scenario
from rrm_env.study.reproduce.alpha_fair import equivalent_rate, rate_of_utility, utility_ratio
from rrm_env.study.reproduce.frames import frame_gain, frames_by_iterations, iterations, mean_gains, play


def test_a_frames_gain_is_the_integral_of_the_marginal_utility():
    """Paper A's equations 2 and 12 with w = 5, up to the rate that the simulator really delivered."""
    scenario = load_scenario("Bursty", users=20, frames=25)
    policy, gains = baselines.make("pf-mux", scenario), []
    for frame in play(scenario, "pf-mux", 1):
        integrals = [
            quad(lambda r, past=past: 0.2 / (0.8 * past + 0.2 * r + 150), 0, served)[0]
            for past, served in zip(frame.report.throughput[0], frame.rate_bps[0], strict=True)
        ]
        share = policy.allocate(frame.report).share
        assert frame_gain(scenario, frame.report, share) == pytest.approx([sum(integrals)], rel=1e-6)
        assert frame_gain(scenario, frame.report, 0 * share).tolist() == [0]
        gains.append(sum(integrals))
    assert mean_gains(scenario, "pf-mux", [policy], 1) == pytest.approx([np.mean(gains)], rel=1e-6)
    assert np.mean(gains) > 1


def test_on_shared_frames_a_larger_feasible_set_never_gains_less():
    def policy(name, grain):
        return baselines.make(name, load_scenario("Bursty", cell={"grain": grain}))

    runs = [("gea", "fluid"), ("grbea", "slot"), ("sa", "slot"), ("grbea", "subchannel"), ("pf-mux", "slot")]
    gains = mean_gains(load_scenario("Bursty", frames=40), "grbea", [policy(*run) for run in runs], 2)
    fluid, fine, sequential, coarse, heuristic = gains
    assert fluid > fine > max(coarse, heuristic)
    assert sequential == pytest.approx(fine, rel=1e-9)


def plain_iterations(snr, weights, power_w):
    """Algorithm 1 in NumPy. A subcarrier without power goes to the largest weight times SNR."""
    columns, weighted = np.arange(snr.shape[1]), weights[:, None] * snr
    power, before = np.full(len(columns), power_w / len(columns)), None
    for done in range(100):
        owner = np.where(power > 0, weights[:, None] * np.log1p(snr * power), weighted).argmax(axis=0)
        if np.array_equal(owner, before):
            return done

        def filled(level, owner=owner):
            return np.maximum(level * weights[owner] - 1 / snr[owner, columns], 0)

        power, before = filled(brentq(lambda level: filled(level).sum() - power_w, 0, 1e9)), owner
    raise AssertionError("it did not stop")


def test_iterations_are_those_of_a_plain_implementation():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(60):
        means = 10 ** rng.uniform(-1, 2, 12)
        snr = (means[:, None] * rng.exponential(size=(12, 64))).astype(np.float32)
        weights = means ** -rng.uniform(0, 1.5)
        seen.add(expected := plain_iterations(snr.astype(float), weights, 10.0))
        assert iterations(snr, np.log(weights), 10.0) == expected
    assert len(seen) >= 3


def test_with_equal_weights_the_first_iteration_is_the_last():
    """At alpha = 0 the best user of a subcarrier is the same at any power."""
    scenario = load_scenario("Fairness", users=5, frames=7, utility={"alpha": 0})
    assert frames_by_iterations(scenario, 2) == Counter({1: 14})


def exact_utility(rates, alpha):
    power = 1 - Decimal(alpha)
    return sum(Decimal(rate) ** power / power if power else Decimal(rate).ln() for rate in rates)


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, 100])
def test_ratios_and_rates_of_utilities_beyond_floating_point(alpha):
    better, worse = (4000.0, 5000.0, 9000.0), (2500.0, 4800.0, 7000.0)
    rate, other = (equivalent_rate(np.array(rates), alpha) for rates in (better, worse))
    ratio = exact_utility(better, alpha) / exact_utility(worse, alpha)
    assert utility_ratio(rate, other, alpha) == pytest.approx(float(1 / ratio if alpha > 1 else ratio))
    assert rate_of_utility(str(exact_utility([3500] * 6, alpha)), alpha, 6) == pytest.approx(3500)


def test_a_negative_sum_of_logarithms_is_a_rate_below_one():
    assert rate_of_utility("-17.9", 1, 50) == pytest.approx(math.exp(-0.358))
