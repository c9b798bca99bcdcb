"""Observations against the definitions of their features."""

import numpy as np
import pytest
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
    assert many.observation_space.shape == (40 * len(few.feature_names),)


def test_an_empty_list_of_features_is_refused():
    with pytest.raises(ValueError, match="at least one"):
        started(blank(features=[]))
