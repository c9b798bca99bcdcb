"""What the base station knows, what it must not, and the episode's metrics."""

import numpy as np
import pytest
from toys import REPORT_FIELDS, assert_same, everything, expert, make, play, sampler, started, steady, toy

from rrm_env import Allocation, VectorCellEnv
from rrm_env.tasks.scheduling.features import FEATURES
from rrm_env.world.traffic import SOURCES, Poisson

ALL_FEATURES = {"features": list(FEATURES), "observation": "full"}


def known(env):
    return {name: getattr(env.report, name) for name in REPORT_FIELDS}


def test_the_fields_are_in_physical_units():
    env = toy([[1.5, 0.5]], cell={"power_w": 4, "frame_s": 0.5, "subchannel_hz": 10}, utility={"of": "mean"})
    env.step(everything(env))
    report = env.report
    assert report.snr.tolist() == [[1.5, 0.5]]
    assert report.rate == pytest.approx(np.array([[20, 10]]))
    assert report.throughput == pytest.approx([30])
    assert (report.queue.item(), report.delay.item(), report.active.item()) == (np.inf, 0, True)
    assert (report.frame, report.credit_w) == (1, 4)


def test_a_report_is_a_snapshot_that_cannot_change_the_cell():
    env, twin = make("StaleCSI", frames=300), make("StaleCSI", frames=300)
    for one in (env, twin):
        play(one, sampler(one), frames=20)
    unread, expected = env.report, known(twin)
    for value in known(env).values():
        if isinstance(value, np.ndarray):
            value[...] = 0
    assert_same(*(play(one, sampler(one), seed=None, frames=280) for one in (env, twin)))
    assert_same({name: getattr(unread, name) for name in REPORT_FIELDS}, expected)


def test_an_empty_ue_slot_shows_nothing_of_its_last_or_next_user():
    env = make("Churn", frames=400, link={"errors": True, "olla_start_db": -2})
    fields = ["snr", "rate", "mean_snr", "queue", "delay", "throughput", "level", "age_frames", "offset_db"]
    record = play(env, expert("pf", env), watch=[*fields, "head_bits", "resend_bits", "active"])
    empty = ~record["active"]
    assert [name for name in (*fields, "head_bits", "resend_bits") if record[name][empty].any()] == []
    assert not record["observation"][:-1].reshape(399, env.scenario.users, -1)[empty[1:]].any()


def test_neither_report_nor_observation_shows_the_channel_behind_a_stale_report():
    def seen(snr):
        feedback = {"delay_frames": 3, "period_frames": 2}
        env = toy(snr, link={"errors": True}, feedback=feedback, **ALL_FEATURES)
        return [(env.step(Allocation(np.zeros((2, 3))))[0], known(env)) for _ in range(10)]

    # Row 3 + t is frame t. The report of frames 8 and 9 was measured in frame 5.
    snr = np.random.default_rng(0).exponential(10, (20, 2, 3))
    other = np.concatenate([snr[:9], 3 * snr[9:]])
    other[1::2] *= 5  # never measured
    first, second = seen(snr), seen(other)
    assert_same(first[:9], second[:9])
    assert not np.array_equal(first[9][0], second[9][0])


def test_neither_shows_the_channel_within_a_cqi():
    link, feedback = {"kind": "table", "table": "wimax"}, {"cqi": True}
    first, second = (
        started(
            steady(
                1, link=link, feedback=feedback, channel={"fading": "rayleigh", "snr_db": 90}, **ALL_FEATURES
            ),
            seed,
        )
        for seed in (0, 1)
    )
    assert_same(first.step(everything(first))[0], second.step(everything(second))[0])
    assert_same(known(first), known(second))


def test_neither_shows_future_arrivals(monkeypatch):
    class Surge(Poisson):
        def draw(self, frames):
            packets, bits = super().draw(frames)
            packets[10:] += 1
            bits[10:] += 100
            return packets, bits

    def seen():
        traffic = {"kind": "poisson", "rate_bps": 150, "packet_bits": 100, "deadline_s": 5}
        env = started(steady(100, traffic=traffic, **ALL_FEATURES))
        return [(env.step(everything(env))[0], known(env)) for _ in range(10)]

    calm = seen()
    monkeypatch.setitem(SOURCES, "poisson", Surge)
    surge = seen()
    assert_same(calm[:9], surge[:9])
    assert surge[9][1]["queue"] == calm[9][1]["queue"] + 100


def test_metrics_of_a_toy_episode():
    env = toy([[3, 3], [15, 15], [1, 1]], frames=4, cell={"frame_s": 0.5})
    metrics = play(env, lambda env: Allocation([[1, 0], [0, 0.25], [0, 0.5]]))["metrics"]
    rates = np.array([2, 1, 0.5])
    assert metrics == pytest.approx(
        {
            "throughput_bps": 3.5,
            "throughput_p5_bps": np.percentile(rates, 5),
            "jain": 3.5**2 / (3 * 5.25),
            "resource_use": 1.75 / 2,
            "mean_power_w": 1.75,
        }
    )


def test_loss_is_counted_by_class():
    traffic = {"kind": "periodic", "period_s": 1, "packet_bits": 10, "deadline_s": 1}
    env = started(steady(10, frames=4, traffic=traffic, groups=[{"name": "fed"}, {"name": "starved"}]))
    metrics = play(env, everything)["metrics"]
    assert (metrics["loss"], metrics["loss_fed"], metrics["loss_starved"]) == (0.5, 0, 1)


def test_the_marginal_utility_is_the_slope_per_bit_per_second_at_the_average_throughput():
    utility = {"kind": "log1p", "of": "mean", "weight": 3, "unit_bps": 2}
    env = toy([[15], [1]], utility=utility)
    env.step(everything(env))  # 4 bit/s, so that x = 2
    assert np.exp(env.report.log_marginal_utility) == pytest.approx([3 / (1 + 2) / 2, 3 / 2])


def test_one_cell_of_a_batchs_report_is_the_single_environments_report():
    batch, single = VectorCellEnv("StaleCSI", 3), make("StaleCSI")
    batch.reset(seed=4)
    single.reset(seed=5)
    own = batch.report.of_cell(1)
    assert (batch.report.cells, batch.report.batched, own.cells, own.batched) == (3, True, 1, False)
    assert_same({name: getattr(own, name) for name in REPORT_FIELDS}, known(single))
    assert single.report.with_cell_axis().rate.shape == (1, 12, 25)
