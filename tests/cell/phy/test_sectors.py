"""The frame of a sectorised network against plain NumPy, and the schedulers that run on it."""

import numpy as np
import pytest
from toys import started

from rrm_env import Allocation, CellEnv, baselines, load_scenario, parallel_env, study
from rrm_env.cell.phy.sectors import strongest_neighbours
from rrm_env.cell.report import site_state

SECTORS = {"network": {"layout": "tr38901"}}


@pytest.mark.parametrize(("subchannels", "coupling"), [(1, 1.0), (4, 1.0), (4, 0.3)])
def test_sinrs_bits_and_reports_match_plain_numpy(subchannels, coupling):
    network = {"layout": "tr38901", "coupling": coupling}
    cell = {"subchannels": subchannels, "grain": "fluid"}
    env = started(
        load_scenario("MultiCell", network=network, users=40, cell=cell, handover={"offset_db": -3})
    )
    rng, others = np.random.default_rng(0), coupling * (1 - np.eye(21))
    for _ in range(450):
        report = env.report
        gains, sending = site_state(report).true_snr.astype(float), report.queue[:, :, None] > 0
        share = (
            rng.random(gains.shape) / 40 * (rng.random((21, 1, subchannels)) < 0.7)
        )  # also to others' users
        watts = rng.random(gains.shape) * 40 / subchannels
        info = env.step(Allocation(share, watts))[4]
        sent_w = (share * watts * sending).sum(axis=1)
        interference = np.einsum("cj,jn,jkn->ckn", others, sent_w, gains)
        sinr = gains * watts / (1 + interference)
        bits = (share * sending * np.log2(1 + sinr / 10**0.3)).sum(axis=2) * 720e3 * 0.8 * 1e-3
        np.testing.assert_allclose(info["served_bits"], bits, rtol=1e-4)
        np.testing.assert_allclose(info["subchannel_power_w"], sent_w)
        report = env.report
        active, new_gains = report.active[:, :, None], site_state(report).true_snr
        np.testing.assert_allclose(report.interference, interference * active, rtol=1e-4, atol=1e-7)
        np.testing.assert_allclose(report.snr, new_gains / (1 + interference) * active, rtol=1e-4)
        np.testing.assert_array_equal(report.active, info["serving"])
    assert env._batch.metrics()["handovers_per_min"] > 0


def test_each_user_starts_in_its_strongest_cell_so_that_loads_differ():
    report = started(load_scenario("Mobility", handover={"error_db": 0})).report
    np.testing.assert_array_equal(report.active, report.measured_snr_db == report.measured_snr_db.max(axis=0))
    assert np.ptp(report.active.sum(axis=1)) > 10


def test_neighbours_are_the_cells_that_share_the_most_users():
    mean_snr = np.zeros((1, 21, 21), np.float32)
    for cell in range(1, 21):  # User i hears cell 0 and cell i, and more equally the larger i is.
        mean_snr[0, [0, cell], cell] = 1, cell / 20
    others, back = strongest_neighbours(mean_snr)
    assert others[0].tolist() == [20, 19, 18, 17, 16, 15]
    assert (others[1:, 0] == -np.arange(1, 21)).all()
    assert back[1:, 0].tolist() == [-1] * 14 + [5, 4, 3, 2, 1, 0]


def test_a_cell_measures_and_names_its_own_neighbours():
    env = parallel_env("MultiCell", **SECTORS, channel={"fading": "none", "speed_mps": 0})
    env.reset(seed=0)
    known = site_state(env.report)
    neighbours = np.arange(21)[:, None] + known.others
    np.testing.assert_array_equal(known.gains, known.true_snr[neighbours])
    assert env.neighbours["cell_4"] == [f"cell_{one}" for one in neighbours[4]]


def test_coordination_pays_on_this_layout_too():
    names = ["pf", "reuse-3", "pricing", "wmmse", "learned"]
    results = study.bench("MultiCell", names, episodes=1, quiet=True, frames=200, users=84, **SECTORS)
    reward = {row.policy: row.mean for row in results}
    assert min(reward["pricing"], reward["learned"], reward["wmmse"]) > max(reward["pf"], reward["reuse-3"])


@pytest.mark.parametrize("name", ["Deadline", "Churn", "StaleCSI", "Slicing", "Energy", "MultiCell"])
def test_every_baseline_of_a_scenario_runs_while_users_hand_over(name):
    handover = {
        "measurement_s": 0.002,
        "filter_k": 0,
        "offset_db": -15,
        "time_to_trigger_s": 0,
        "preparation_s": 0,
    }
    scenario = load_scenario(
        name, sites=7, **SECTORS, users=30, frames=40, handover=handover | {"interruption_s": 0.003}
    )
    for policy in baselines.names(scenario):
        episodes = study.run_episodes(scenario, baselines.make(policy, scenario), [0])
        assert np.isfinite([episodes.reward, *episodes.metrics.values()]).all(), policy
        assert episodes.user_throughput_bps.shape == (1, 30)
        assert episodes.metrics["interrupted"] > 0, policy


def test_a_new_layout_or_size_keeps_the_users_of_a_cell():
    assert load_scenario("MultiCell", **SECTORS).users == 210
    assert load_scenario("MultiCell", **SECTORS, users=50).users == 50
    assert load_scenario("Mobility", sites=19).users == load_scenario("Mobility", sites="19").users == 570
    for name in ("Mobility", "MultiCell"):
        assert load_scenario(name, **SECTORS, channel={"path_loss": "umi"}).network.site_distance_m == 200
    assert load_scenario(load_scenario("MultiCell", **SECTORS), network={"layout": "hexagonal"}).users == 10
    assert (
        load_scenario("Deadline", sites=7, **SECTORS, channel={"path_loss": "umi"}).network.site_distance_m
        == 200
    )


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("Deadline", SECTORS, "needs sites=7 or 19"),
        ("MultiCell", {"handover": {}}, "handover needs network.layout='tr38901'"),
        ("Deadline", {"action": "offsets"}, "handover needs network.layout='tr38901'"),
        ("MultiCell", {"network": {"indoor": 0.5}}, "no effect in the layout 'hexagonal'"),
        ("MultiCell", {"groups": {"users": {"hot_spots": 2}}}, "hot_spots needs network.layout"),
        ("Mobility", {"channel": {"line_of_sight": True}}, "no effect in the layout 'tr38901'"),
        ("Mobility", {"groups": {"fast": {"distance_m": [50, 60]}}}, "no effect in the layout 'tr38901'"),
        ("Mobility", {"channel": {"path_loss": "power-law"}}, "'uma' or 'umi'"),
        ("Mobility", {"handover": None}, "needs the table handover"),
        ("Mobility", {"handover": {"q_in_db": -9}}, "must not be below q_out_db"),
        ("Mobility", {"network": {"site_distance_m": 50}}, "at least 140"),
        ("Mobility", {"cell": {"power": "average-per-user"}}, "users who belong to one cell"),
        ("Mobility", {"groups": {"fast": {"indoor": 0.5}}}, "cannot also be indoor"),
        ("Mobility", {"users": 10_000, "cell": {"subchannels": 20}}, "at most 4,194,304, but 21 cells"),
    ],
)
def test_what_does_not_fit_the_layout_is_refused_at_once(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        CellEnv(name, **overrides)
