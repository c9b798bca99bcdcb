import numpy as np
import pytest
from grid import PLAIN, SHIFTS, true_gains, wrapped_distances
from scipy import stats

from rrm_env import CellEnv, load_scenario
from rrm_env.world import hexagons
from rrm_env.world.site_channel import Drops


def positions_m(env):
    scenario, world = env.scenario, env._batch.simulator.world
    centres = hexagons.site_positions(scenario.sites) * scenario.network.site_distance_m
    return centres[:, None] + [world.positions(site) for site in range(scenario.sites)]


@pytest.mark.parametrize("sites", [7, 19])
def test_under_wrap_around_every_site_sees_the_same_grid(sites):
    positions, table = hexagons.site_positions(sites), hexagons.seen_from(sites)
    between = wrapped_distances(positions, sites)
    assert abs(SHIFTS[sites]) ** 2 == pytest.approx(sites)  # so the copies leave no gap
    assert (np.sort(table, axis=1) == np.arange(sites)).all()
    assert np.take_along_axis(between, table, axis=1) == pytest.approx(np.tile(np.abs(positions), (sites, 1)))
    assert (np.isclose(between, 1).sum(axis=1) == 6).all()
    for d in range(1, 7):  # which the messages between neighbours rely on
        assert (table[table[:, d], (d + 2) % 6 + 1] == np.arange(sites)).all()


@pytest.mark.parametrize("sites", [7, 19])
def test_every_gain_is_the_path_loss_to_the_nearest_copy_of_its_site(sites):
    env = CellEnv("MultiCell", sites=sites, channel=PLAIN)
    env.reset(seed=3)
    distance_m = 500 * wrapped_distances(positions_m(env) / 500, sites)  # (S, K, S)
    expected_db = 30 + 106.4 - 30 - 35 * np.log10(distance_m.swapaxes(1, 2))
    assert 10 * np.log10(true_gains(env.report)[..., 5]) == pytest.approx(expected_db, abs=1e-4)
    assert (distance_m.argmin(axis=2) == np.arange(sites)[:, None]).all()
    assert distance_m.min() >= 35


@pytest.mark.parametrize("sites", [7, 19])
def test_each_site_has_the_users_of_a_uniform_drop_that_attach_to_the_strongest_site(sites):
    rng, count, channel = np.random.default_rng(0), 6000, PLAIN | {"shadowing_db": 8.0}
    points = SHIFTS[sites] * (rng.random((count, 2)) - 0.5) @ [1, np.exp(1j * np.pi / 3)]
    distance_m = 500 * wrapped_distances(points, sites)
    distance_m = distance_m[distance_m.min(axis=1) > 35]
    shadow_db = 8 * 0.5**0.5 * (rng.normal(size=(len(distance_m), 1)) + rng.normal(size=distance_m.shape))
    dropped = np.sort(10 ** ((106.4 - 35 * np.log10(distance_m) + shadow_db) / 10), axis=1)[:, ::-1]

    env = CellEnv("MultiCell", sites=sites, users=500, channel=channel, cell={"subchannels": 1})
    env.reset(seed=0)
    for site, gains in enumerate(true_gains(env.report)[..., 0]):
        own, others = gains[site], gains.sum(axis=0) - gains[site]
        assert (gains.argmax(axis=0) == site).all()
        assert stats.ks_2samp(own, dropped[:, 0]).pvalue > 1e-3
        assert stats.ks_2samp(own / others, dropped[:, 0] / dropped[:, 1:].sum(axis=1)).pvalue > 1e-3


def test_the_links_fade_independently_with_a_mean_of_one():
    fast = {"doppler_hz": 300.0, "fading": "rayleigh"}
    faded, still = (CellEnv("MultiCell", users=2, channel=PLAIN | change) for change in (fast, {}))
    faded.reset(seed=1)
    still.reset(seed=1)
    mean, gains = true_gains(still.report), []
    for _ in range(900):
        gains.append((true_gains(faded.report) / mean)[..., 0].ravel())
        faded.step(np.zeros(84))
    correlation = np.corrcoef(np.transpose(gains))[np.triu_indices(98, 1)]
    assert np.mean(gains) == pytest.approx(1, abs=0.05)
    assert stats.kstest(np.ravel(gains[::30]), "expon").statistic < 0.04
    assert abs(correlation.mean()) < 0.01
    assert correlation.max() < 0.5


def test_a_group_keeps_to_its_ring():
    scenario = load_scenario("MultiCell", groups={"users": {"distance_m": [200, 200]}})
    positions, _ = Drops(scenario).draw(np.random.default_rng(0), np.arange(10))
    assert np.abs(positions) == pytest.approx(200)


def test_a_new_session_brings_a_new_user_and_its_gains_follow_it():
    env = CellEnv("MultiCell", users=3, channel=PLAIN, stay={"away_s": 0.02, "stay_s": 0.05})
    env.reset(seed=0)
    moves = 0
    for _ in range(300):
        before, was_active = positions_m(env), env.report.active
        env.step(np.zeros(84))
        assert ((positions_m(env) != before) == (was_active & ~env.report.active)).all()
        moves += (positions_m(env) != before).sum()
        distance_m = 500 * wrapped_distances(positions_m(env) / 500, 7).swapaxes(1, 2)
        gains_db = 10 * np.log10(true_gains(env.report)[..., 0])
        assert gains_db == pytest.approx(106.4 - 35 * np.log10(distance_m), abs=1e-4)
    assert moves > 40
