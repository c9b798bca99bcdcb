"""Observations against the definitions of their features."""

import numpy as np
import pytest
from scipy.optimize import brentq
from toys import blank, everything, make, nothing, play, started, steady, toy

from rrm_env import SCENARIOS


def features(env, observation):
    rows = observation.reshape(env.scenario.users, -1)
    return dict(zip(env.feature_names, rows.T, strict=False))


def assert_features(env, observation, expected):
    found = features(env, observation)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, abs=1e-5), name


def test_features_of_the_channel_and_the_utility():
    expected = {
        "active": [1, 1],
        "rate": [4 / 10, 1 / 10],
        "snr": np.log10([15, 1]) / 6,
        "peak_snr": np.log10([27, 1]) / 6,
        "throughput": np.log([np.log2(4 * 28) + 1e-4, 1e-4]) / 10,
        "marginal": [1 - np.log(1 + np.log2(4 * 28)) / 5, 1],
        "lead": [1 - 10 / (np.log(1 + np.log2(4 * 28)) + 10), 0],
        "credit": [1 / 11] * 2,
        "age": [np.log(2) / 10] * 2,
        "time": [1 / 4] * 2,
    }
    utility, cell = {"kind": "log1p", "of": "mean"}, {"power": "average"}
    env = toy([[3, 27], [1, 1]], frames=4, features=list(expected), utility=utility, cell=cell)
    assert_features(env, env.step(everything(env))[0], expected)


def test_features_of_a_queue():
    expected = {
        "backlogged": [1],
        "queue": [np.log(1 + 30 / 100) / 10],
        "drain": [np.sqrt(30 / 100)],
        "delay": [2 / 5],
        "urgency": [1 / 3],
        "pace": [np.sqrt(10 / 300)],
        "loss": [0],
        "need": [20 / 100],
        "group:group1": [1],
    }
    traffic = {"kind": "periodic", "period_s": 1, "packet_bits": 10, "deadline_s": 5}
    env = started(
        steady(100, traffic=traffic, features=list(expected), utility={"kind": "step", "scale": 20})
    )
    assert_features(env, play(env, nothing, frames=2)["observation"][-1], expected)


def test_the_full_observation_adds_every_subchannel_in_db_over_60():
    env = toy([[10, 1000, 0], [0.1, 1, 1e9]], observation="full")
    rows = env.reset(seed=0)[0].reshape(2, -1)
    assert rows[:, len(env.feature_names) :] * 60 == pytest.approx(
        np.array([[10, 30, -60], [-10, 0, 60]]), abs=1e-3
    )


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_users_row_does_not_depend_on_the_number_of_users(name):
    few, many = make(name, users=1), make(name, users=40)
    assert few.feature_names == many.feature_names
    assert many.observation_space.shape == (
        {"Slicing": 3, "Energy": 1, "MultiCell": 7 * 12}.get(name, 40) * len(few.feature_names),
    )


def test_an_empty_list_of_features_is_refused():
    with pytest.raises(ValueError, match="at least one"):
        started(blank(features=[]))


def test_features_of_real_time_traffic():
    """After two frames without service, three packets of 10 bits wait. The band carries 100 bits a frame."""
    window, efficiency = 50, np.log2(1 + 1)
    offered = (10 + 30) / window  # one more packet than has arrived
    load = offered / (1 - np.exp(-(2 + 30) / window)) / (100 * efficiency)
    pace = 30 / (100 * efficiency * 3)
    value = (1 / (1 + np.exp(-1)) - 1 / (1 + np.e)) / (1 - 1 / (1 + np.e))  # the logistic at twice its scale
    slope = 2 * np.exp(-1) / (1 + np.exp(-1)) ** 2 / (1 - 1 / (1 + np.e))
    chord = (0.5 - 1 / (1 + np.e)) / (1 - 1 / (1 + np.e)) / 0.5
    expected = {
        "utility": [value / (1 + value)] * 2,
        "band_value": [np.log(max(slope, chord) * 100 / offered) / 10] * 2,
        "load": [np.sqrt(load)] * 2,
        "head_of_line": [np.log(1 + 10 / 100) / 10] * 2,
        "in_flight": [0, 0],
        "queue_pace": [np.sqrt(pace)] * 2,
        "cell_backlogged": [np.log(3) / 5] * 2,
        "cell_load": [np.log(1 + 2 * load) / 2] * 2,
        "cell_pace": [np.log(1 + 2 * pace) / 2] * 2,
    }
    traffic = {"kind": "periodic", "period_s": 1, "packet_bits": 10, "deadline_s": 5}
    utility = {"kind": "logistic", "of": "on-time", "scale": 0.5, "steepness": 1, "window_frames": window}
    env = started(steady(100, users=2, traffic=traffic, features=list(expected), utility=utility))
    assert_features(env, play(env, nothing, frames=2)["observation"][-1], expected)


def test_the_cells_value_sums_marginal_utility_times_mean_rate():
    utility = {"kind": "alpha", "alpha": 0, "weight": 2}
    env = started(steady(100, users=3, features=["cell_value"], utility=utility))
    assert_features(env, env.reset(seed=0)[0], {"cell_value": [np.log(3 * 2 * 100) / 10] * 3})


def test_bits_in_flight_are_those_of_the_backlog_that_cannot_be_sent():
    env, video = make("StaleCSI", features=["in_flight"], frames=200), slice(6, 12)
    record = play(env, lambda env: np.zeros(12), watch=("queue", "resend_bits"))
    bits = (
        np.expm1(10.0 * record["observation"][:-1, video])
        * env.scenario.symbols_hz
        * env.scenario.cell.frame_s
    )
    backlog = record["backlog_bits"][:-1, video] + record["arrived_bits"][1:, video]
    unsent = (record["queue"] - record["resend_bits"])[1:, video]
    assert bits == pytest.approx(backlog - unsent, abs=1)
    assert (bits > 1).sum() > 50


@pytest.mark.parametrize("bits", [0.3, 2, 9])
def test_the_water_level_gives_the_required_rate(bits):
    snr = np.random.default_rng(0).exponential(size=(3, 12))
    snr[0, :3] = 0
    env = toy(snr, features=["water_level"], utility={"kind": "step", "scale": bits})
    for gains, seen in zip(snr, env.reset(seed=0)[0], strict=True):
        level = brentq(lambda x, gains=gains: np.log2(np.maximum(x * gains, 1)).sum() - bits, 1e-9, 1e9)
        assert seen == pytest.approx(min(np.sqrt(np.log(level * gains.max())), 1), abs=1e-5)
