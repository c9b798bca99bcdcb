"""Scheduling with `decision_frames`, and the scenario formats that give that key its meaning."""

import numpy as np
import pytest
from toys import make, play, started, toy

from rrm_env import Scenario, baselines, load_scenario
from rrm_env.agents import PerUserEnv
from rrm_env.scenario.loader import describe
from rrm_env.study import bench, run_episodes


def test_held_weights_follow_the_channel_of_each_frame():
    """The rates are 3 and 1, then 1 and 3, then 1 and 2 bit/s. The weights are 1 and 0.4."""
    env = toy([[[7], [1]], [[1], [7]], [[1], [3]]], decision_frames=3, weight_range=1.0)
    _, reward, _, _, info = env.step(np.log([1, 0.4]))
    assert info["served_bits"] == pytest.approx([3 + 1, 3])
    assert (reward, info["frames"]) == (pytest.approx(7 / 3), 3)


def test_a_scheduler_that_decides_in_every_frame_is_marked_and_its_action_is_inexact():
    results = bench("Deadline", ["pf", "learned"], episodes=1, frames=20, decision_frames=5, quiet=True)
    assert [row.advantage for row in results] == ["decided more often than an agent may", None]
    env = started(load_scenario("Deadline", decision_frames=5))
    with pytest.warns(UserWarning, match="cannot express ProportionalFair"):
        baselines.make("pf", env).act(env)


def test_an_agent_holds_its_action_in_the_mode_that_it_was_trained_in():
    def act(rows):
        return np.tanh(rows.sum(axis=1) / 5)

    own = load_scenario("Deadline", frames=22, decision_frames=4, weight_range=2)
    env = PerUserEnv(own, 1)
    expected = run_episodes(own, env.policy(act), [3]).reward
    for other in ({"weight_range": 5}, {"action": "assignment"}):
        scenario = load_scenario(own, **other)
        single, policy = started(scenario, 3), env.policy(act, scenario)
        steps = play(single, lambda env, policy=policy: policy.allocate(env.report), seed=None)
        assert steps["frames"].tolist() == [4] * 5 + [2]
        assert steps["reward"] @ steps["frames"] / 22 == pytest.approx(expected[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "overrides", "frames"),
    [
        ('format = 1\nbase = "Deadline"\ndecision_frames = 20', {}, 1),  # as an earlier run stored it
        ('format = 1\nbase = "Deadline"\ndecision_frames = 20', {"decision_frames": 20}, 20),
        ('format = 2\nbase = "Deadline"\ndecision_frames = 20', {}, 20),
        ('format = 2\nbase = "Deadline"', {}, 1),
        ('format = 2\nbase = "Deadline"', {"action": "slices"}, 20),
        ('format = 2\nbase = "Slicing"', {"action": "weights"}, 1),
        ('format = 2\nbase = "MultiCell"\ndecision_frames = 5', {"action": "weights"}, 5),
        ('format = 2\nbase = "Deadline"\ndecision_frames = 5', {"action": "slices"}, 5),
        ('base = "Slicing"\ndecision_frames = 7', {"action": "split"}, 7),
        ('base = "Slicing"\naction = "weights"', {}, 1),
    ],
)
def test_the_frames_of_a_decision_in_each_format(tmp_path, text, overrides, frames):
    (tmp_path / "mine.toml").write_text(text)
    scenario = load_scenario(tmp_path / "mine.toml", **overrides)
    assert scenario.step_frames == load_scenario(describe(scenario)).step_frames == frames


def test_a_file_of_format_1_says_how_to_hold_decisions(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "Deadline"\ndecision_frames = 5')
    with pytest.warns(UserWarning, match="add format = 2"):
        assert load_scenario(tmp_path / "mine.toml").step_frames == 1
    with pytest.warns(UserWarning, match="add format = 2"):
        assert Scenario(groups=[{}], decision_frames=5).step_frames == 1


def test_a_scenario_that_holds_nothing_has_no_new_keys():
    env = make("Deadline", frames=1)
    env.reset(seed=0)
    info = env.step(env.action_space.sample())[4]
    assert ("frames" in info, "decision_frames" in info["metrics"], env.scenario.format) == (False, False, 1)
