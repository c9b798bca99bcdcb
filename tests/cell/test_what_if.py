"""report.replace"""

import gymnasium as gym
import numpy as np
import pytest

from rrm_env import CellEnv, baselines
from rrm_env.tasks.base.task import observer_of
from rrm_env.tasks.scheduling.features import FEATURES

FIELDS = [
    "snr",
    "mean_snr",
    "queue",
    "delay",
    "head_bits",
    "resend_bits",
    "throughput",
    "level",
    "offset_db",
    "active",
    "free",
]


def played(name="Deadline", **overrides):
    env = CellEnv(name, **overrides)
    env.reset(seed=0)
    for _ in range(60):
        env.step(baselines.make("random", env).act(env))
    return env


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn", "TimeSharing", "LTE"])
def test_its_own_values_change_no_feature(name):
    env = played(name, features=list(FEATURES))
    report, observer = env.report, observer_of(env.scenario)
    for changes in (
        {},
        {one: getattr(report, one) for one in FIELDS},
        *({one: getattr(report, one)} for one in FIELDS),
    ):
        np.testing.assert_allclose(
            observer.of_report(report.replace(**changes)), observer.of_report(report), atol=1e-5
        )


def test_a_policy_follows_the_edit_and_the_original_stays():
    env = played()
    report, policy = env.report, baselines.make("pf", env)
    before = policy.allocate(report).share
    served, snr = before.sum(axis=1).argmax(), report.snr.copy()
    snr[served] = 0.001
    assert not report.replace(snr=snr).rate[served].any()
    assert not policy.allocate(report.replace(snr=snr)).share[served].any()
    assert not policy.allocate(report.replace(active=np.arange(16) != served)).share[served].any()
    assert not policy.allocate(report.replace(free=np.arange(25) > 9)).share[:, :10].any()
    only_first = policy.allocate(report.replace(queue=[1e6] + [0] * 15)).share
    np.testing.assert_array_equal(only_first.sum(axis=1) > 0, np.arange(16) == 0)
    np.testing.assert_array_equal(policy.allocate(report).share, before)
    np.testing.assert_array_equal(policy.allocate(env.report).share, before)


def test_dependent_values_follow():
    report = played().report
    assert report.delay.any()
    empty = report.replace(queue=0)
    assert not empty.delay.any()
    assert not empty.head_bits.any()
    assert (empty.replace(queue=800).head_bits[:13] == 800).all()
    late = report.replace(queue=800, delay=1.0)
    np.testing.assert_allclose(late.delay, np.repeat([0.039, 0.049, 0.014, 0], [4, 5, 4, 3]))
    # 0.5 ln(1 + R / 1e6) has the slope 0.5 / (1e6 + R).
    faster = report.replace(throughput=3e6)
    np.testing.assert_allclose(np.exp(faster.log_marginal_utility[13:]), 0.5 / 4e6)
    np.testing.assert_allclose(faster.level, [*report.level[:13], 3, 3, 3])
    lossy = observer_of(CellEnv("Deadline", features=["loss"]).scenario).of_report(report.replace(level=0.75))
    np.testing.assert_allclose(lossy[0, :13], 0.5, rtol=1e-5)


def test_a_flat_channel_can_become_selective_in_a_batch():
    env = gym.make_vec("rrm_env/Deadline-v0", 2, channel={"profile": "flat"})
    env.reset(seed=0)
    snr = np.zeros((2, 16, 25))
    snr[0, 14, 3] = snr[1, 15, 7] = 100
    share = baselines.make("pf", env).allocate(env.report.replace(snr=snr)).share
    np.testing.assert_array_equal(share, snr > 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"queues": 0}, "did you mean 'queue'"),
        ({"rate": 0}, "follows from snr"),
        ({"snr": np.ones(16)}, r"snr has shape \(16,\)"),
        ({"snr": -3}, "snr is -3; it must be a linear SNR"),
        ({"queue": [np.nan] * 16}, r"queue\[0\] is NaN"),
        ({"queue": np.inf}, "not a full buffer"),
        ({"level": 2}, "at most 1"),
    ],
)
def test_a_bad_edit_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        played().report.replace(**changes)
