"""The formulas of TR 38.901 against values worked out from the standard, and the users who follow them."""

import math

import numpy as np
import pytest
from scipy import stats

from rrm_env import CellEnv, load_scenario
from rrm_env.scenario.radio import Channel
from rrm_env.scenario.tables import URBAN
from rrm_env.study.reproduce import paper_g
from rrm_env.world import hexagons, path_loss, tr38901
from rrm_env.world.sector_users import SectorUsers


def dropped(users=2000, seed=0, group=(), sites=7, **channel):
    scenario = load_scenario(
        {
            "sites": sites,
            "network": {"layout": "tr38901"},
            "cell": {"frame_s": 0.1},
            "channel": {"path_loss": "uma", **channel},
            "groups": {"users": {"users": users, **dict(group)}},
        }
    )
    network = SectorUsers(scenario)
    network.reset(np.random.default_rng(seed))
    return network


@pytest.mark.parametrize(
    ("name", "expected"), [("uma", (83.14, 109.41, 103.04)), ("umi", (85.31, 119.15, 104.64))]
)
def test_path_loss_has_the_standards_values(name, expected):
    near, far = (tr38901.path_losses_db(URBAN[name], 3.5, metres, 1.5, 1.0) for metres in (100.0, 1000.0))
    assert (near[0], far[0], near[1]) == pytest.approx(expected, abs=0.005)
    for state, losses in zip((True, False), zip(near, far, strict=True), strict=True):
        one_cell = path_loss.loss_db(Channel(path_loss=name, line_of_sight=state), np.array([100.0, 1000.0]))
        assert losses == pytest.approx(one_cell, abs=0.01)


def test_the_probability_of_line_of_sight_and_the_walls_have_the_standards_values():
    cases = (
        ("uma", 100.0, 1.5),
        ("uma", 100.0, 22.5),
        ("umi", 100.0, 1.5),
        ("umi", 100.0, 22.5),
        ("uma", 18.0, 1.5),
    )
    found = [tr38901.sight_probability(URBAN[name], *place) for name, *place in cases]
    assert found == pytest.approx([0.3477, 0.5543, 0.2310, 0.2310, 1], abs=5e-5)
    assert [tr38901.wall_loss_db(3.5, high) for high in (False, True)] == pytest.approx(
        [12.70, 26.85], abs=0.005
    )


@pytest.mark.parametrize(
    ("zenith", "azimuth", "dbi"), [(102, 0, 17.59), (95, 60, 1.73), (102, 180, -12.00), (95, 300, 1.73)]
)
def test_the_antenna_has_the_standards_values(zenith, azimuth, dbi):
    column = tr38901.column_gain(math.cos(math.radians(zenith)))
    assert tr38901.element_db(float(zenith), float(azimuth)) + 10 * math.log10(column) == pytest.approx(
        dbi, abs=0.005
    )


@pytest.mark.parametrize("scenario", ["UMa", "UMi"])
def test_the_drops_meet_3gpps_calibration(scenario):
    for quantity, values in paper_g.dropped_users(scenario, 100).items():
        errors = np.percentile(values, paper_g.PERCENTILES) - paper_g.REFERENCE_DB[scenario, quantity]
        assert np.abs(errors).max() <= {"gain": 1.75, "sir": 0.4, "sinr": 0.8}[quantity]


@pytest.mark.parametrize("sites", [7, 19])
def test_the_gains_of_a_moving_user_follow_from_its_position(sites):
    """Plain NumPy, after 3 km and so several turns around the grid. Only the line of sight is taken over."""
    network = dropped(
        40, group={"indoor": 0.0}, sites=sites, shadowing_db=0.0, speed_mps=30.0, noise_dbm=30.0
    )
    network.advance(1000)
    clear = network._links["clear"].copy()
    network.advance(1)
    turn, rings = np.exp(1j * np.pi / 3), {7: 1, 19: 2}[sites]
    shifts = np.append(0, (rings + 1 + rings * turn) * turn ** np.arange(6))
    images = (network.positions(1000)[:, None] - 500 * hexagons.site_positions(sites))[
        ..., None
    ] - 500 * shifts
    link = np.take_along_axis(images, np.abs(images).argmin(axis=2)[..., None], 2)[..., 0]
    metres = np.abs(link).clip(min=35)
    straight = np.log10(np.hypot(metres, 23.5))
    far = 40 * straight - 9 * np.log10(560**2 + 23.5**2)
    in_sight = 28 + 20 * np.log10(3.5) + np.where(metres <= 560, 22 * straight, far)
    hidden = np.maximum(in_sight, 13.54 + 39.08 * straight + 20 * np.log10(3.5))
    zenith = np.pi / 2 + np.arctan(23.5 / metres)
    phases = np.pi * (np.cos(zenith) - np.cos(np.radians(102)))[..., None] * np.arange(10)
    column_db = 10 * np.log10(np.abs(np.exp(1j * phases).sum(axis=-1)) ** 2 / 10)
    azimuth = np.angle(link[..., None] / turn ** np.array([0, 2, 4]), deg=True)
    element_db = 8 - np.minimum(12 * ((np.degrees(zenith)[..., None] - 90) ** 2 + azimuth**2) / 65**2, 30)
    expected = element_db + (column_db - clear * in_sight - (1 - clear) * hidden)[..., None]
    np.testing.assert_allclose(10 * np.log10(network.mean[:, 0].T), expected.reshape(40, -1), atol=1e-3)


def test_buildings_and_cars_have_the_standards_statistics():
    users = dropped(10_000)._users
    inside = users[users["indoor"]]
    assert len(inside) / len(users) == pytest.approx(0.8, abs=0.02)
    assert set(inside["height_m"]) == {1.5 + 3 * floor for floor in range(8)}
    assert inside["height_m"].mean() == pytest.approx(1.5 + 3 * 2.5, abs=0.2)
    assert inside["depth_m"].mean() == pytest.approx(25 / 3, abs=0.3)
    assert inside["penetration_db"].mean() == pytest.approx((12.70 + 26.85) / 2 + 25 / 6, abs=0.4)
    assert not users["penetration_db"][~users["indoor"]].any()
    in_cars = dropped(10_000, group={"in_car": True})._users["penetration_db"]
    assert (in_cars.mean(), in_cars.std()) == pytest.approx((9, 5), abs=0.2)


@pytest.mark.parametrize(("indoor", "distance_m"), [(0.0, 50.0), (1.0, 7.0)])
def test_shadowing_and_the_line_of_sight_decorrelate_over_distance(indoor, distance_m):
    network = dropped(group={"indoor": indoor}, speed_mps=10.0)
    before = network._links.copy()
    network.advance(10)  # 10 m
    after, distant = network._links, np.abs(before["offset"]) > 400  # and so nearly always out of sight
    for name, scale_m in (("shadow", distance_m), ("sight", 50.0)):
        correlation = np.corrcoef(before[name][distant], after[name][distant])[0, 1]
        assert correlation == pytest.approx(math.exp(-10 / scale_m), abs=0.03)
        assert stats.kstest(after[name].ravel(), "norm").pvalue > 1e-3
    assert np.abs(after["clear"] - before["clear"]).max() <= 0.5 + 1e-9


def test_a_hot_spot_moves_as_a_whole():
    network = dropped(60, group={"hot_spots": 3}, speed_mps=2.0)
    start, later = network.positions(0), network.positions(100)
    moved = hexagons.wrapped((later - start) / 500, 7) * 500
    assert np.abs(moved) == pytest.approx(np.full(60, 20.0))
    for crowd in range(3):
        assert moved[crowd::3] == pytest.approx(np.full(20, moved[crowd]))
        assert 500 * np.abs(hexagons.wrapped((start[crowd::3] - start[crowd]) / 500, 7)).max() < 110
    assert len(set(moved[:3].round(3))) == 3


def test_a_hot_spot_on_top_of_a_site_still_finds_room():
    scenario = load_scenario("Mobility", network={"hot_spot_m": 0}, groups={"crowds": {"hot_spots": 84}})
    network = SectorUsers(scenario)
    for seed in range(5):
        network.reset(np.random.default_rng(seed))
        assert (np.abs(network._links["offset"]).min(axis=1) - network._users["depth_m"]).min() >= 35


def test_the_frames_do_not_depend_on_how_they_are_drawn():
    whole, pieces = dropped(30, speed_mps=3.0), dropped(30, speed_mps=3.0)
    whole.advance(20)
    parts = [pieces.advance(frames) or pieces.mean for frames in (1, 12, 7)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole.mean)


def test_gains_and_arrivals_do_not_depend_on_the_actions():
    settings = {"frames": 300, "users": 30, "traffic": {"kind": "poisson"}, "channel": {"fading": "rayleigh"}}
    staying, roaming = CellEnv("Mobility", **settings), CellEnv("Mobility", **settings)
    roaming.action_space.seed(0)
    staying.reset(seed=3), roaming.reset(seed=3)
    for _ in range(staying.scenario.steps):
        one, other = staying.step(np.zeros(30, int))[4], roaming.step(roaming.action_space.sample())[4]
        np.testing.assert_array_equal(one["arrived_bits"].sum(axis=0), other["arrived_bits"].sum(axis=0))
        np.testing.assert_array_equal(staying.report.measured_snr_db, roaming.report.measured_snr_db)
    assert (one["serving"] != other["serving"]).any()
