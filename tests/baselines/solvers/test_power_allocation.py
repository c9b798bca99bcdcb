"""Paper D: EPA, FPA, FPA-1 and the exhaustive optimum."""

import numpy as np
import pytest
from hypothesis import given
from ofdm import (
    assert_feasible,
    brute_weighted_rate,
    frames,
    logs,
    plain_water_fill,
    rayleigh,
    seeded,
    spread_channel,
    user_nats,
)

from rrm_env.baselines.solvers.exhaustive import always_finishes, candidates, opt
from rrm_env.baselines.solvers.power_allocation import epa, fpa, fpa1
from rrm_env.baselines.solvers.subcarriers import checked_snr

SOLVERS = [epa, fpa1, fpa, opt]


def equation_8(gains, weights, power_w):
    return weights * (power_w + (1 / gains).sum()) / weights.sum() - 1 / gains


def printed_water_fill(gains, weights, power_w):
    """Section IV-B: drop every subcarrier whose power is not positive, all at once, and solve again."""
    lit = np.ones(len(gains), bool)
    while True:
        power = np.zeros(len(gains))
        power[lit] = equation_8(gains[lit], weights[lit], power_w)
        if (power[lit] > 0).all():
            return power
        lit &= power > 0


def algorithm_1(snr, weights, power_w, rounds):
    power, owner = np.full(snr.shape[1], power_w / snr.shape[1]), None
    while True:
        chosen = (weights[:, None] * np.where(power > 0, np.log1p(snr * power), snr)).argmax(axis=0)
        if rounds == 0 or np.array_equal(chosen, owner):
            return chosen, power
        owner, rounds = chosen, rounds - 1
        power = printed_water_fill(snr[owner, range(len(owner))].astype(float), weights[owner], power_w)
        if rounds == 0:
            return owner, power


def earned(solver, snr, weights, power_w):
    answer = solver(snr, logs(weights), power_w)
    assert_feasible(snr, *answer, power_w)
    return weights @ user_nats(snr, *answer)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("solver", "rounds"), [(epa, 0), (fpa1, 1), (fpa, 1000)])
def test_the_printed_algorithm_gives_the_same(solver, rounds, dtype):
    for seed, alpha in enumerate([0, 0.5, 1, 1, 2, 10]):
        snr, log_weights = spread_channel(seed)
        snr = snr.astype(dtype)
        owner, power = algorithm_1(snr, np.exp(alpha * log_weights), 10.0, rounds)
        answer = solver(snr, alpha * log_weights, 10.0)
        np.testing.assert_array_equal(answer.owner, owner)
        np.testing.assert_allclose(answer.power, power, atol=1e-10)


@seeded(200)
@given(frames())
def test_opt_is_brute_force_and_each_step_of_algorithm_1_gains(frame):
    values = np.array([earned(solver, *frame) for solver in SOLVERS])
    assert values[-1] == pytest.approx(brute_weighted_rate(*frame), rel=1e-9, abs=0)
    assert (values[1:] >= values[:-1] * (1 - 1e-12)).all()


@seeded(60)
@given(frames(max_users=6))
def test_pruning_keeps_the_best_user_at_every_power(frame):
    snr, weights, power_w = frame
    users, count = candidates(snr, weights, power_w)
    curves = weights[:, None, None] * np.log1p(snr[..., None] * power_w * np.geomspace(1e-9, 1, 200))
    for n in range(snr.shape[1]):
        np.testing.assert_allclose(curves[users[n, : count[n]], n].max(axis=0), curves[:, n].max(axis=0))


@seeded(40)
@given(frames())
def test_lemma_3_1_fractions_of_a_subcarrier_do_not_beat_opt(frame):
    snr, weights, power_w = frame
    rng, best = np.random.default_rng(0), opt(snr, logs(weights), power_w)
    powers = np.vstack([best.power, power_w * rng.dirichlet(np.ones(snr.shape[1]), 300)])
    fractions = rng.dirichlet(np.full(len(snr), 0.2), powers.shape)
    relaxed = (fractions * weights * np.log1p(snr.T * powers[..., None])).sum(axis=(1, 2))
    assert relaxed.max() <= earned(opt, *frame) * (1 + 1e-9)


@seeded(60)
@given(frames(max_subcarriers=10, powers=(1e-3, 0.3, 5.0)))
def test_theorem_4_1_a_subcarrier_once_negative_stays_dark(frame):
    snr, weights, power_w = frame[0] + 0.01, frame[1] + 0.01, frame[2]
    owner, power = fpa1(snr, logs(weights), power_w)
    gains, weights = snr[owner, range(len(owner))], weights[owner]
    negative = equation_8(gains, weights, power_w) < -1e-9
    for dropped in np.flatnonzero(negative):
        rest = np.arange(len(owner)) != dropped
        assert (equation_8(gains[rest], weights[rest], power_w)[negative[rest]] <= 0).all()
    assert not power[negative].any()
    np.testing.assert_allclose(power, plain_water_fill(gains, weights, power_w), atol=1e-9)


@seeded(60)
@given(frames())
def test_fpa_is_optimal_for_throughput(frame):
    frame = frame[0], np.ones(len(frame[0])), frame[2]
    assert earned(fpa, *frame) == pytest.approx(brute_weighted_rate(*frame), rel=1e-9, abs=0)


@seeded(100)
@given(frames())
def test_on_a_flat_channel_epa_is_the_best_that_one_user_can_do(frame):
    snr, weights, power_w = frame[0][:, [0, 0, 0]], *frame[1:]
    alone = max(brute_weighted_rate(snr[[k]], weights[[k]], power_w) for k in range(len(snr)))
    assert earned(epa, snr, weights, power_w) == pytest.approx(alone, rel=1e-9, abs=0)
    assert earned(fpa, snr, weights, power_w) == pytest.approx(alone, rel=1e-9, abs=0)
    if (weights @ snr).any() and (weights * snr[:, 0]).argmax() == weights.argmax():  # one curve tops all
        assert alone == pytest.approx(brute_weighted_rate(snr, weights, power_w), rel=1e-9, abs=0)


def test_epa_is_not_always_optimal_on_a_flat_channel():
    """Section IV-C says that it is, but where two users' curves cross, unequal powers earn more."""
    frame = np.array([[100.0, 100.0], [1.0, 1.0]]), np.array([1.0, 4.0]), 6.0
    assert earned(epa, *frame) == pytest.approx(2 * np.log(301))
    assert earned(opt, *frame) >= np.log(1 + 100 * 1.4) + 4 * np.log(1 + 4.6) > 1.03 * 2 * np.log(301)


def test_equation_10_at_high_snr_power_follows_the_weights():
    answer = fpa(1e9 * np.eye(3), np.log([1, 2, 5]), 8.0)
    assert answer.power == pytest.approx([1, 2, 5])


@pytest.mark.parametrize("alpha", [1, 10, 100])
def test_fpa_is_within_2_percent_of_opt_in_throughput(alpha):
    """Fig. 2: 6 users and 8 subcarriers of the pedestrian B profile, under gradient scheduling."""
    mean = 10 ** (np.array([0, 4, 8, 12, 18, 26]) / 10)[:, None]
    profile = [0, 0.2, 0.8, 1.2, 2.3, 3.7], [0, -0.9, -4.9, -8, -7.8, -23.9]
    channels = mean * rayleigh(np.random.default_rng(0), 6 * 1500, 8, 2.5e6, *profile).reshape(-1, 6, 8)
    throughput = []
    for solver in (fpa, opt):
        served = np.full(6, 1e-3)
        for snr in channels:
            served += user_nats(snr, *solver(snr, -alpha * np.log(served), 10.0))
        throughput.append(served.sum())
    assert throughput[0] == pytest.approx(throughput[1], rel=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_weights_thousands_of_nats_apart(solver):
    snr = np.array([[0, 0, 0], [1, 2, 0], [9, 9, 9], [50, 50, 50], [99, 99, 99.0]])
    owner, power = solver(snr, [9000, 3000, -2000, -5000, -np.inf], 1.5)
    assert owner[:2].tolist() == [1, 1]
    assert power == pytest.approx([0.5, 0.5, 0.5] if solver is epa else [0.5, 1, 0])
    assert owner[2] == 2 or solver is not epa


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("power_w", [0, 1e-300, 1, 1e100])
def test_degenerate_frames_are_feasible(solver, power_w):
    for snr in (np.zeros((2, 3)), np.ones((1, 1)), np.array([[1e-200, 1e30], [3, 0]])):
        for log_weight in (0, -np.inf):
            assert_feasible(snr, *solver(snr, np.full(len(snr), log_weight), power_w), power_w)


def test_opt_refuses_what_it_cannot_finish():
    with pytest.raises(ValueError, match="cannot finish"):
        opt(*spread_channel(0), 10.0)
    assert always_finishes(6, 8)
    assert not always_finishes(6, 12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_snr_is_not_copied(dtype):
    snr = np.ones((2, 3), dtype)
    assert checked_snr(snr) is snr


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("snr", "log_weights", "power_w", "message"),
    [
        ([1, 2], [0], 1, "shape"),
        ([[]], [0], 1, "shape"),
        ([[1j]], [0], 1, "real"),
        ([[-3]], [0], 1, "not in dB"),
        ([[np.nan]], [0], 1, "finite"),
        ([[np.inf]], [0], 1, "finite"),
        ([[1]], [0, 0], 1, "log_weights"),
        ([[1]], [np.nan], 1, "log_weights"),
        ([[1]], [np.inf], 1, "log_weights"),
        ([[1]], [0], -1, "power_w"),
        ([[1]], [0], np.nan, "power_w"),
    ],
)
def test_bad_input(solver, snr, log_weights, power_w, message):
    with pytest.raises(ValueError, match=message):
        solver(snr, log_weights, power_w)
