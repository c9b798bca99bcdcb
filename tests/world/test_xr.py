"""3GPP's XR video, and the capacity that follows from it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, truncnorm
from toys import everything, play, started, steady

from rrm_env import ExternalCell, baselines, load_scenario, study
from rrm_env.ns3.limits import carrier
from rrm_env.world.traffic import SOURCES

XR = Path(__file__).parents[2] / "examples/xr.toml"


def on_a_fixed_link(bps, frame_s=1e-3, **overrides):
    return steady(bps, cell={"frame_s": frame_s}, **{"traffic": "xr", **overrides})


def arrivals(frame_s, frames, users=1, load=1.0, **traffic):
    scenario = on_a_fixed_link(1e8, frame_s, users=users, traffic={"kind": "xr", **traffic})
    source = SOURCES["xr"](scenario, scenario.groups[0], np.random.default_rng(0), load)
    return map(np.concatenate, zip(*(source.draw(256) for _ in range(frames // 256)), strict=True))


@pytest.mark.parametrize("load", [1.0, 1.5])
def test_a_picture_is_one_packet_of_truncated_normal_size(load):
    packets, bits = arrivals(1e-3, 25_600, users=20, load=load)
    sizes = bits[packets > 0] / (load * 30e6 / 60)
    assert packets.max() == 1
    assert np.abs(packets.sum(axis=0) - 25.6 * 60).max() <= 1
    assert sizes.mean() == pytest.approx(1, abs=0.003)
    assert sizes.std() == pytest.approx(0.105, rel=0.02)
    assert 0.5 <= sizes.min() < sizes.max() <= 1.5


def test_the_jitter_is_drawn_again_outside_its_limits_and_is_not_clipped():
    packets, _ = arrivals(5e-5, 409_600, users=8)
    jitters = []
    for column in packets.T:
        late_s = np.flatnonzero(column) * 5e-5 - np.arange(column.sum()) / 60
        jitters.append(late_s - late_s.mean())
        assert 7.5e-3 < np.ptp(late_s) <= 8.05e-3
    assert truncnorm(-2, 2, scale=2e-3).std() == pytest.approx(1.759e-3, abs=1e-6)  # clipping gives 1.919
    assert np.concatenate(jitters).std() == pytest.approx(1.759e-3, rel=0.02)


@pytest.mark.parametrize(("frame_s", "jitter_s"), [(1e-3, 2e-3), (1e-3, 0.0), (1e-3, 0.3), (0.1, 2e-3)])
def test_the_rate_is_steady_from_the_first_frame_and_across_draws(frame_s, jitter_s):
    packets, _ = arrivals(frame_s, 512, users=4000, jitter_s=jitter_s, deadline_s=1.0)
    for frames in (slice(0, 4), slice(254, 258), slice(None)):
        assert packets[frames].mean() == pytest.approx(60 * frame_s, rel=0.1)


@pytest.mark.parametrize("late", [0.5, 0.1, 0.01])
def test_a_lone_user_loses_the_pictures_that_its_link_cannot_carry_in_10_ms(late):
    bps = 30e6 / 60 * (1 + 0.105 * norm.isf(late)) / 0.01
    assert late != 0.01 or bps == pytest.approx(62.2e6, rel=1e-3)
    scenario = on_a_fixed_link(bps, traffic={"kind": "xr", "jitter_s": 0}, frames=30_000)
    loss = study.run_episodes(scenario, baselines.make("pf", scenario), range(10)).metrics["loss"].mean()
    assert loss == pytest.approx(late, abs=3.5 * np.sqrt(late * (1 - late) / 18_000))


def test_a_picture_that_lacks_one_bit_counts_as_wholly_late():
    record = play(started(on_a_fixed_link(20e6, frames=500)), everything)
    assert record["served_bits"].sum() > 0.35 * record["arrived_bits"].sum()
    assert (record["metrics"]["loss"], record["metrics"]["satisfied"]) == (1, 0)


def test_an_external_cell_takes_each_rise_of_the_queue_for_one_picture():
    utility = {"of": "on-time", "window_frames": 200}
    scenario = on_a_fixed_link(52e6, frames=400, utility=utility, traffic={"kind": "xr", "jitter_s": 0})
    env, cell, sent, levels = started(scenario), ExternalCell(scenario), None, []
    for _ in range(400):
        report = env.report
        levels.append([cell.measure(snr_db=[0.0], queue_bits=report.queue, sent=sent).level, report.level])
        env.step(sent := everything(env))
    measured, true = np.array(levels)[:, :, 0].T
    assert true.min() < 0.8
    assert measured == pytest.approx(true, abs=0.01)


def test_the_capacity_of_a_fixed_link_follows_from_the_mean_rate(tmp_path):
    """With 0.5 s for each picture, only the mean rate counts: 100 Mbit/s carry three users, and not four."""
    traffic = {"kind": "xr", "deadline_s": 0.5, "buffer_bits": 1e8}
    scenario = on_a_fixed_link(100e6, 0.01, traffic=traffic, frames=1000, reference="edf")
    study.bench(
        scenario, ["edf", "max-weight"], sweep={"users": [2, 3, 4]}, episodes=2, out=tmp_path, quiet=True
    )
    results = study.load_results(tmp_path)
    assert results.xr_capacity("edf") == results.xr_capacity("max-weight") == 3
    assert results.table().partition("XR capacity, and")[2].splitlines()[4].split()[:4] == [
        "edf",
        "3",
        "100",
        "100",
    ]
    assert all("XR capacity" in (tmp_path / name).read_text() for name in ("report.html", "table.tex"))


def test_the_capacity_counts_only_xr_users_and_says_how_closely_it_is_known():
    traffic = {"kind": "xr", "deadline_s": 0.5, "buffer_bits": 1e8}
    hopeless = {
        "name": "other",
        "users": 5,
        "traffic": {"kind": "periodic", "packet_bits": 1e6, "period_s": 5, "deadline_s": 0.01},
    }
    scenario = steady(
        99e6, cell={"frame_s": 0.01}, groups=[{"name": "vr", "traffic": traffic}, hopeless], reference="edf"
    )
    sweep = {"groups.vr.users": [1, 2, 5], "groups.vr.traffic.rate_bps": [1e7, 3e7, 2e8]}
    results = study.bench(scenario, ["edf"], sweep=sweep, episodes=1, quiet=True)
    titles = [f"Custom, groups.vr.traffic.rate_bps={rate}" for rate in sweep["groups.vr.traffic.rate_bps"]]
    assert [results.xr_capacity("edf", title) for title in titles] == [5, 2, 0]
    tables = results.table().split("XR capacity, and")[1:]
    assert [table.splitlines()[4].split()[1] for table in tables] == ["5+", "2..4", "0"]
    with pytest.raises(ValueError, match="choose a sweep with title="):
        results.xr_capacity("edf")


def test_the_capacity_needs_a_sweep_over_xr_users():
    results = study.bench("Deadline", ["pf"], sweep={"users": [4, 8]}, episodes=1, frames=5, quiet=True)
    assert "XR" not in results.table()
    with pytest.raises(ValueError, match=r"needs traffic\.kind='xr'"):
        results.xr_capacity("pf")


def test_no_baseline_passes_the_bound_on_the_example():
    results = study.bench(XR, episodes=1, frames=150, users=10, costly_bound=True, quiet=True)
    assert not results.failures
    assert all(row.gap >= 0 for row in results)


def test_what_cannot_hold_a_picture_is_refused():
    with pytest.raises(ValueError, match="buffer_bits must hold the largest picture, of 1,500,000 bits"):
        load_scenario(XR, traffic={"buffer_bits": 1e6}, load=2)
    with pytest.raises(ValueError, match="cannot be 'xr'"):
        carrier(load_scenario("LTE", traffic="xr"))
