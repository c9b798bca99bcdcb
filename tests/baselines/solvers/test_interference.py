import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from rrm_env.baselines.solvers.interference import wmmse, wmmse_round


def network(seed, links):
    rng = np.random.default_rng(seed)
    gain = rng.exponential(size=(links, links)) * 10 ** rng.uniform(-3, 0, (links, links))
    np.fill_diagonal(gain, 10 ** rng.uniform(-1, 1, links))
    return gain, 10 ** rng.uniform(-3, -1, links), rng.uniform(0.5, 2, links), rng.uniform(0.2, 3, links)


def weighted_rate(power, gain, noise, weights):
    signal = gain.diagonal() * power
    return weights @ np.log2(1 + signal / (gain @ power - signal + noise))


@pytest.mark.parametrize("seed", range(5))
def test_each_round_is_the_printed_one_and_never_lowers_the_objective(seed):
    gain, noise, limits, weights = network(seed, 12)
    h, b, objectives = np.sqrt(gain.diagonal()), np.sqrt(limits), []
    for rounds in range(60):
        power = wmmse(gain, noise, limits, weights, rounds=rounds, tolerance=-np.inf)
        assert power == pytest.approx(b**2, rel=1e-6, abs=1e-30)
        objectives.append(weighted_rate(power, gain, noise, weights))
        u = h * b / (gain @ b**2 + noise)
        w = 1 / (1 - u * h * b)
        b = np.clip(weights * w * u * h / ((weights * w * u**2) @ gain), 0, np.sqrt(limits))
    assert np.diff(objectives).min() >= -1e-11
    assert objectives[-1] > objectives[0] + 0.1


@pytest.mark.parametrize("seed", range(5))
def test_an_independent_solver_cannot_improve_on_its_answer(seed):
    gain, noise, limits, weights = network(seed, 6)
    power = wmmse(gain, noise, limits, weights, rounds=10**5, tolerance=1e-13)
    found = minimize(
        lambda p: -weighted_rate(p, gain, noise, weights), power, bounds=Bounds(0, limits), method="SLSQP"
    )
    assert ((power >= 0) & (power <= limits)).all()
    assert weighted_rate(power, gain, noise, weights) == pytest.approx(-found.fun, rel=1e-5)


def test_two_links_reach_the_best_corner():
    for cross, expected in ((1e-4, [1, 1]), (3.0, [1, 0])):
        gain = np.array([[4, cross], [cross, 1]])
        corners = max(
            itertools.product((0, 1), repeat=2),
            key=lambda p, g=gain: weighted_rate(np.array(p), g, 0.1, np.ones(2)),
        )
        assert wmmse(gain, 0.1, 1.0) == pytest.approx(corners, abs=1e-4) == expected


def test_the_gain_is_from_column_to_row():
    gain = np.array([[1.0, 50.0], [0.0, 1.0]])  # transmitter 1 drowns receiver 0
    assert wmmse(gain, 0.01, 1.0, [100, 1]) == pytest.approx([1, 0], abs=1e-4)
    assert wmmse(gain.T, 0.01, 1.0, [100, 1]) == pytest.approx([1, 1])


@pytest.mark.parametrize("seed", range(5))
def test_on_several_subchannels_no_round_lowers_the_objective_or_breaks_a_budget(seed):
    rng = np.random.default_rng(seed)
    snr, weights = 10 ** rng.uniform(-2, 4, (7, 7, 5)), rng.uniform(0, 1, (7, 5)) * (rng.random((7, 5)) > 0.1)
    budget, objectives = rng.uniform(0.5, 2, 7), []
    power = np.tile(budget[:, None] / 5, 5)
    for _ in range(200):
        signal = np.einsum("iin,in->in", snr, power)
        objectives.append(
            (weights * np.log1p(signal / (1 + np.einsum("ijn,jn->in", snr, power) - signal))).sum()
        )
        wmmse_round(snr, budget, weights, power)
        assert (power.sum(axis=1) <= budget * (1 + 1e-11)).all()
    assert np.diff(objectives).min() >= -1e-9
    assert objectives[-1] > 1.2 * objectives[0]


def test_one_transmitter_on_several_subchannels_water_fills():
    snr, power = np.array([[[8.0, 2.0, 0.1]]]), np.full((1, 3), 1 / 3)
    for _ in range(500):
        wmmse_round(snr, np.ones(1), np.ones((1, 3)), power)
    level = (1 + 1 / 8 + 1 / 2) / 2
    assert power[0] == pytest.approx([level - 1 / 8, level - 1 / 2, 0], abs=1e-9)


def test_links_without_gain_weight_or_power_are_switched_off():
    gain = np.full((4, 4), 0.01) + np.diag([1, -0.01, 1, 1])
    assert wmmse(gain, 1e-3, [1, 1, 0, 1], [1, 1, 1, 0]).tolist() == pytest.approx([1, 0, 0, 0])
    assert wmmse(gain * 1e-13, 1e-16, 1.0) == pytest.approx(wmmse(gain, 1e-3, 1.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)), 1, 1), "square matrix"),
        ((-np.ones((2, 2)), 1, 1), "linear power gains"),
        ((np.ones((2, 2), complex), 1, 1), "real numbers"),
        ((np.full((2, 2), 1e300), 1e-300, 1), "must be linear"),
        ((np.ones((2, 2)), 0, 1), "noise_w must be above 0"),
        ((np.ones((2, 2)), 1, [1, 2, 3]), "max_power_w must be one number, or one for each of the 2 links"),
        ((np.ones((2, 2)), 1, 1, [1, np.nan]), "weights must be finite"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        wmmse(*arguments)
