"""Handovers against timelines that are worked out here, and what they must conserve."""

import numpy as np
import pytest
from scripted import follow, scripted
from toys import started

from rrm_env import baselines, load_scenario, study

AT_ONCE = {"measurement_s": 0, "filter_k": 0, "time_to_trigger_s": 0}


@pytest.mark.parametrize(("k", "after_s"), [(0, 1.6), (4, 1.8)])
def test_a_rising_lead_enters_event_a3_when_the_filter_says(monkeypatch, k, after_s):
    """The lead rises by 2 dB/s from -20 dB, and so crosses 0 after 10 s. It must exceed 3.1 dB."""
    table = {"filter_k": k, "offset_db": 2.1, "hysteresis_db": 1.0, "time_to_trigger_s": 0}
    senders, _ = follow(scripted(monkeypatch, lambda frame: [20, 0.4 * frame], 80, 0.2, **table))
    report = senders.index(1) - 1  # The preparation takes one frame, and the interruption none.
    assert 0.2 * report - 10 == pytest.approx(after_s)


def test_a_handover_waits_for_the_time_to_trigger_and_then_interrupts_the_user(monkeypatch):
    table = AT_ONCE | {"time_to_trigger_s": 0.16, "preparation_s": 0.05, "interruption_s": 0.04}
    env = scripted(monkeypatch, lambda frame: [10, 0 if frame < 10 else 20], 50, 0.01, **table)
    senders, metrics = follow(env)
    assert senders == [0] * (10 + 16 + 5) + [-1] * 4 + [1] * 15
    assert metrics["handovers_per_min"] == pytest.approx(1 / (0.5 / 60))
    assert (metrics["interrupted"], metrics["handover_failures"]) == (4 / 50, 0)
    assert metrics["load_balance"] == pytest.approx(1 / 21)


def test_a_lead_that_lapses_starts_the_time_to_trigger_anew(monkeypatch):
    env = scripted(
        monkeypatch, lambda frame: [10, 20 * (frame % 5 > 0)], 50, **AT_ONCE | {"time_to_trigger_s": 0.16}
    )
    assert follow(env)[0] == [0] * 50


def test_a_measurement_is_a_linear_mean_and_the_filter_keeps_its_time_constant(monkeypatch):
    env = scripted(monkeypatch, lambda frame: [60, 30 * (frame == 3)], 5, filter_k=0)
    follow(env)
    assert env.report.measured_snr_db[1, 0] == pytest.approx(10 * np.log10(1004 / 5), abs=1e-4)
    for measurement_s in (0.04, 0.2):  # With k = 4, half of a step remains after 200 ms.
        env = scripted(monkeypatch, lambda frame: [60, 10 * (frame > 0)], 5, measurement_s=measurement_s)
        follow(env)
        assert env.report.measured_snr_db[1, 0] == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize(
    ("offsets_db", "moves"), [((0, 0), False), ((0, 2), True), ((-2, 0), True), ((5, 5), False)]
)
def test_cell_individual_offsets_move_the_border(monkeypatch, offsets_db, moves):
    env = scripted(monkeypatch, lambda frame: [10, 9 + 2.5 * (frame > 0)], 10, **AT_ONCE)
    assert (1 in follow(env, lambda frame: np.append(offsets_db, np.zeros(19)) / 6)[0]) == moves


@pytest.mark.parametrize(("stay", "ping_pongs"), [(24, 0.5), (25, 0)])
def test_a_return_within_a_second_is_a_ping_pong(monkeypatch, stay, ping_pongs):
    env = scripted(monkeypatch, lambda frame: [10, 20 * (5 <= frame < 5 + stay)], 60, **AT_ONCE)
    metrics = follow(env)[1]
    assert (metrics["handovers_per_min"], metrics["ping_pongs"]) == pytest.approx(
        (2 / (2.4 / 60), ping_pongs)
    )


@pytest.mark.parametrize(("later_db", "fails"), [(-9, True), (-7, True), (-5, False)])
def test_t310_starts_below_q_out_and_only_q_in_stops_it(monkeypatch, later_db, fails):
    """From frame 10 the SINR is -9 dB. Its mean over 200 ms falls below -8 dB in frame 14."""
    env = scripted(
        monkeypatch, lambda frame: [10 if frame < 10 else -9 if frame < 20 else later_db], 70, outage_s=0.4
    )
    senders, metrics = follow(env)
    assert senders == ([0] * (14 + 25) + [-1] * 10 + [0] * 21 if fails else [0] * 70)
    assert (metrics["failures_per_min"] > 0, metrics["handover_failures"]) == (fails, 0)


@pytest.mark.parametrize(
    ("snr_db", "table", "failure"),
    [
        (
            lambda frame: [10, 0] if frame < 10 else [-20, 0],
            {"time_to_trigger_s": 0.2},
            16,
        ),  # T310 is running.
        (lambda frame: [10, 0] if frame < 10 else [-20, 0], {"time_to_trigger_s": 5}, 39),  # It expires.
        (lambda frame: [10, 20] if 10 <= frame < 12 else [10, -20], {}, 12),  # The target has faded.
    ],
)
def test_each_kind_of_handover_failure_ends_in_the_strongest_cell(monkeypatch, snr_db, table, failure):
    senders, metrics = follow(scripted(monkeypatch, snr_db, 70, **AT_ONCE | table))
    assert senders[failure : failure + 26] == [-1] * 25 + [np.argmax(snr_db(69))]
    assert (metrics["handover_failures"], metrics["handovers_per_min"]) == (1, 0)


def test_a_longer_time_to_trigger_gives_fewer_ping_pongs_and_more_failures():
    found = []
    for seconds in (0.0, 0.32, 0.64):
        scenario = load_scenario("Mobility", frames=750, channel={"shadowing_db": 8.0})
        policy = baselines.make("a3", scenario, margin_db=1, filter_k=0, time_to_trigger_s=seconds)
        found.append(study.run_episodes(scenario, policy, [0]).metrics)
    for name, sign in (("ping_pongs", -1), ("handover_failures", 1), ("failures_per_min", 1)):
        assert (sign * np.diff([metrics[name][0] for metrics in found]) > 0).all(), name


@pytest.mark.parametrize(
    "overrides",
    [
        {"traffic": {"kind": "poisson", "rate_bps": 8e6}},
        {"traffic": {"kind": "video", "rate_bps": 8e6, "deadline_s": 0.5}, "link": {"errors": True}},
        {"traffic": {"kind": "poisson", "rate_bps": 8e6}, "stay": {"away_s": 1, "stay_s": 3}},
    ],
)
def test_bits_and_packets_are_conserved_across_handovers(overrides):
    env = started(load_scenario("Mobility", users=42, frames=300, decision_frames=1, **overrides))
    rng, backlog, served, carried = np.random.default_rng(0), np.zeros(42), np.zeros(42), 0
    for _ in range(300):
        before = env.report.active
        info = env.step(rng.random(42) < 0.03)[4]
        arrived, sent, dropped, left = (
            info[name].sum(axis=0) for name in ("arrived_bits", "served_bits", "dropped_bits", "backlog_bits")
        )
        np.testing.assert_allclose(backlog + arrived - sent - dropped, left, atol=1e-3)
        assert not (info["served_bits"] * ~before).any()
        assert (env.report.active.sum(axis=0) <= 1).all()
        backlog, served = left, served + sent
        carried += (left * (before & ~info["serving"]).any(axis=0)).sum()
    assert carried > 1e7
    np.testing.assert_allclose(env.report.total_bits.sum(axis=0), served)
    if "stay" not in overrides:
        np.testing.assert_allclose(env.user_metrics()["throughput_bps"], served / 12)


def test_a_buffer_keeps_its_packets_ages_through_a_handover(monkeypatch):
    """One packet arrives in each frame. Only the three frames of the interruption hold any back."""
    quiet = scripted(monkeypatch, lambda frame: [30, 40 * (frame >= 10)], 40, **AT_ONCE, interruption_s=0.12)
    traffic = {"kind": "periodic", "period_s": 0.04, "packet_bits": 100}
    senders, metrics = follow(started(load_scenario(quiet.scenario, traffic=traffic)))
    packets = round(metrics["throughput_bps"] * 21 * 1.6 / 100)
    assert senders[11:15] == [-1, -1, -1, 1]
    assert metrics["delay_mean_s"] == pytest.approx(0.04 * (packets + 3 + 2 + 1) / packets)


def test_measurements_have_independent_log_normal_errors(monkeypatch):
    env, errors = scripted(monkeypatch, lambda frame: [10, 0], 120, users=50, filter_k=0, error_db=2), []
    for frame in range(120):
        if frame % 5 == 0:
            errors.append(env.report.measured_snr_db[:2] - [[10], [0]])
        env.step(np.zeros(21))
    errors = np.array(errors)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 2), abs=0.12)
    for one, other in ((errors[1:], errors[:-1]), (errors[:, 0], errors[:, 1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.08
