"""The signals that training learns from."""

import numpy as np
import pytest
from grid import sinr, true_gains, wrapped_distances

from rrm_env import load_scenario
from rrm_env.agents import train
from rrm_env.agents.environments.training_env import TrainingEnv
from rrm_env.agents.environments.vec_env import VecEnvAdapter
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.world.hexagons import site_positions


@pytest.mark.parametrize(("name", "more"), [("TimeSharing", {}), ("MultiCell", {"action": "slices"})])
def test_the_shaped_signal_of_a_linear_utility_is_the_frames_own_rate(name, more):
    """With a = a' + (r - a') / W, the signal a + (W - 1) (a - a') is r. Each site has its own."""
    linear = {"kind": "alpha", "alpha": 0, "of": "moving", "window_frames": 20, "unit_bps": 1}
    scenario = load_scenario(name, frames=6, utility=linear, decision_frames=1, **more)
    env, rng = TrainingEnv(scenario, 3, agents="site", signal="lasting"), np.random.default_rng(0)
    for episode in range(2):
        env.reset([episode, 5, 6])
        for frame in range(6):
            signal = env.step(rng.uniform(-1, 1, (env.count, *env.action_space.shape)))[1]
            info = env.batch.frame_info()
            # An episode's first frame owes nothing to the episode before.
            expected = info["served_bits"] / scenario.cell.frame_s if frame else info["utility"]
            np.testing.assert_allclose(signal, expected.sum(axis=1), 1e-5)


@pytest.mark.parametrize("signal", ["reward", "lasting", "priced"])
def test_each_site_is_one_environment_with_its_own_signal(signal):
    """The expected values come from the SINR's formula, with 7 sites of 5 users on 3 subchannels."""
    scenario = load_scenario("MultiCell", frames=4, users=5, cell={"subchannels": 3})
    env, rng = VecEnvAdapter(TrainingEnv(scenario, 1, agents="site", signal=signal)), np.random.default_rng(0)
    adjacent = np.isclose(wrapped_distances(site_positions(7), 7), 1)
    env.seed(5)
    assert env.reset().shape == (7, 3 * 22)
    for _ in range(3):
        report = env.report
        rewards = env.step(rng.uniform(-1, 1, (7, 3)))[1]
        (share, power), gains = env._batch.simulator.grants, true_gains(report)

        def rates(sent_w, share=share, power=power, gains=gains):
            return share * np.log2(1 + sinr(gains, sent_w, power) / 10**0.3) * 720e3 * 0.8

        sent_w, slope = (share * power).sum(axis=1), 1 / (report.throughput[..., None] + 1)
        values = (slope * rates(sent_w)).sum(axis=1)
        silent = [(slope * rates(sent_w * (np.arange(7) != i)[:, None])).sum(axis=1) for i in range(7)]
        net = values - np.einsum("ijn,ij->in", silent - values, adjacent)
        averages = 0.99 * report.throughput + 0.01 * rates(sent_w).sum(axis=2)
        expected = {
            "reward": np.full(7, np.log(averages / 1e6 + 1e-6).sum()),
            "lasting": net.sum(axis=1),
            "priced": net / (5 / 3),  # a logarithm rises by 1 from x / e to x, for each user of a subchannel
        }
        assert np.asarray(rewards) == pytest.approx(expected[signal], rel=1e-2, abs=3e-3)
    _, _, ended, infos = env.step(np.zeros((7, 3)))
    assert ended.all()
    assert [info["terminal_observation"].shape for info in infos] == [(3 * 22,)] * 7


@pytest.mark.parametrize(
    ("name", "signal", "overrides", "need"),
    [
        ("MaxMin", "gain", {}, "reward='sum' and no penalty"),
        ("Fairness", "gain", {"penalty": lambda info, report: info["power_w"]}, "no penalty"),
        ("Deadline", "lasting", {"reward": "max-min"}, "reward='sum'"),
        ("TimeSharing", "lasting", {}, "a moving average"),
    ],
)
def test_a_signal_that_does_not_apply_gets_a_warning(tmp_path, tiny, name, signal, overrides, need):
    with pytest.warns(UserWarning, match=f"signal = '{signal}' needs.*{need}.*plain reward"):
        train(name, tmp_path, steps=32, settings=tiny | {"signal": signal}, frames=4, users=2, **overrides)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "signal"), [("Fairness", "gain"), ("Churn", "lasting"), ("MultiCell", "lasting")]
)
def test_a_signal_that_applies_gets_none(name, signal):
    assert load_recipe(load_scenario(name), None, {"signal": signal}).signal == signal
