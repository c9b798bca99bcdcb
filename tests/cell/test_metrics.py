"""The metrics of groups and of users, against counts by hand and against the steps' own `info`."""

import gymnasium as gym
import numpy as np
import pytest
from toys import started, steady

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.study import run_episodes

NAN = np.nan


def periodic(bits, deadline_s=None):
    return {"kind": "periodic", "period_s": 1.0, "packet_bits": bits, "deadline_s": deadline_s}


def played(groups, shares, frames=10):
    """The band carries 100 bits in a frame of 1 s, and each user has a fixed share of it."""
    env = started(steady(100, groups=groups, frames=frames))
    for _ in range(frames):
        info = env.step(Allocation(np.array(shares)[:, None]))[4]
    return info["metrics"], env.user_metrics()


def test_each_user_and_group_of_a_cell_that_is_counted_by_hand():
    """The second user sends half a packet a frame, so its five packets wait for 2, 3, 4, 5 and 6 frames."""
    groups = [
        {"name": "slow", "users": 2, "traffic": periodic(20)},
        {"name": "urgent", "users": 2, "traffic": periodic(10, deadline_s=1.0)},
        {"name": "promised", "users": 2, "utility": {"target": 20}},
    ]
    cell, users = played(groups, [0.2, 0.1, 0.1, 0.0, 0.2, 0.19])
    np.testing.assert_allclose(users["throughput_bps"], [20, 10, 10, 0, 20, 19], rtol=1e-6)
    np.testing.assert_allclose(users["delay_mean_s"], [1, 4, 1, NAN, NAN, NAN])
    np.testing.assert_allclose(users["loss"], [0, 0, 0, 1, NAN, NAN])
    np.testing.assert_allclose(users["satisfied"], [NAN, NAN, 1, 0, 1, 0])
    of_groups = {name: value for name, value in cell.items() if name.endswith(("slow", "urgent", "promised"))}
    assert of_groups == pytest.approx(
        {"throughput_bps_slow": 30, "delay_mean_s_slow": (10 + 20) / 15, "loss_slow": 0}
        | {"throughput_bps_urgent": 10, "delay_mean_s_urgent": 1, "loss_urgent": 0.5, "satisfied_urgent": 0.5}
        | {"throughput_bps_promised": 39, "satisfied_promised": 0.5}
    )
    assert cell["satisfied"] == 0.5


@pytest.mark.parametrize(
    ("utility", "unserved_frames", "satisfied"),
    [
        ({}, 1, 1),
        ({}, 2, 0),
        ({"of": "on-time", "target": 0.95}, 5, 1),
        ({"of": "on-time", "target": 0.95}, 6, 0),
        ({"kind": "step", "scale": 9}, 10, 1),
        ({"kind": "step", "scale": 9}, 11, 0),
    ],
)
def test_a_user_is_satisfied_up_to_its_target_and_no_further(utility, unserved_frames, satisfied):
    env = started(steady(100, groups=[{"traffic": periodic(10, 1.0), "utility": utility}], frames=100))
    for frame in range(100):
        info = env.step(Allocation([[float(frame >= unserved_frames)]]))[4]
    assert info["metrics"]["satisfied"] == satisfied


def test_users_with_no_target_add_no_metric():
    assert "satisfied" not in played([{"users": 2}], [0.5, 0.5])[0]


@pytest.mark.parametrize(("name", "sites"), [("Deadline", 1), ("Churn", 1), ("Deadline", 7)])
def test_single_and_vector_environments_and_the_benchmark_agree(name, sites):
    scenario = load_scenario(name, frames=80, sites=sites)
    env, envs = CellEnv(scenario), gym.make_vec(f"rrm_env/{name}-v0", 2, frames=80, sites=sites).unwrapped
    policy, served = baselines.make("pf", scenario), 0
    env.reset(seed=4)
    envs.reset(seed=3)
    for _ in range(80):
        info = env.step(policy.allocate(env.report))[4]
        served = served + info["served_bits"]
        envs.step(policy.allocate(envs.report))
    episodes = run_episodes(scenario, policy, [4])
    for metric, values in env.user_metrics().items():
        assert values.shape == served.shape
        np.testing.assert_allclose(envs.user_metrics()[metric][1], values)
        np.testing.assert_allclose(getattr(episodes, f"user_{metric}")[0], values.ravel())
    for group, users in scenario.spans:
        expected = served[..., users].sum() / (80 * scenario.cell.frame_s) / sites
        assert info["metrics"][f"throughput_bps_{group.name}"] == pytest.approx(expected)
    assert info["metrics"]["satisfied"] == pytest.approx(np.nanmean(env.user_metrics()["satisfied"]))
