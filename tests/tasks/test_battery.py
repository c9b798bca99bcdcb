"""The toy task in `tests/support/battery`, with values worked out by hand."""

import dataclasses

import gymnasium as gym
import pytest
from toys import started, steady

from rrm_env import baselines, load_scenario
from rrm_env.agents import train
from rrm_env.cell.report import task_state_of
from rrm_env.scenario.tasks import TASKS
from rrm_env.study.tuning import tune
from rrm_env.tasks.base.task import register
from rrm_env.tasks.scheduling.observer import UserObserver

pytestmark = pytest.mark.usefixtures("battery")


def test_a_step_has_the_tasks_own_reward_info_and_metrics():
    """From a charge of 2, the site sends in frames 1 to 3, and then in every second frame."""
    env = started(steady(100, action="send", frames=8, battery={"capacity": 2, "price": 10}))
    observation, reward, _, _, info = env.step(1)
    assert (reward, info["charge"], observation.tolist()) == (pytest.approx(3 * 90 / 4), 1, [0.5, 1])
    _, reward, _, _, info = env.step(1)
    assert (reward, info["metrics"]["duty_cycle"]) == (pytest.approx(2 * 90 / 4), 5 / 8)


def test_it_has_an_id_a_table_a_reference_and_a_length_of_decisions():
    scenario = gym.make("rrm_env/Battery-v0", battery={"price": 2}).unwrapped.scenario
    assert (scenario.battery.price, scenario.battery.capacity) == (2, 10)
    assert (scenario.reference, scenario.step_frames) == ("when-needed", 4)
    assert baselines.names("Battery") == ["random", "when-needed"]
    assert "when-needed" not in baselines.names("Deadline")
    for name in ("Deadline", "Slicing"):
        assert load_scenario(name, action="send").step_frames == 4
    assert load_scenario("Battery", action="weights").step_frames == 1


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("Battery", {"battery": {"prize": 1}}, "battery: unknown key 'prize'; did you mean 'price'"),
        ("Battery", {"battery": {"price": -1}}, "battery.price: must be greater than or equal to 0"),
        ("Battery", {"batery": {}}, "did you mean 'battery'"),
        ("Battery", {"cell": {"power": "frame"}}, "needs cell.power='equal'"),
        ("Deadline", {"battery": {"price": 1}}, "also give action='send'"),
    ],
)
def test_a_bad_setting_is_named(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(name, **overrides)


def test_its_agent_is_refused_in_another_task(tmp_path):
    agent = train("Battery", tmp_path, steps=8, settings={"cells": 1, "validation_episodes": 1}, frames=8)
    with pytest.raises(ValueError, match="decides when its site sends, so it needs action='send'"):
        agent.policy(load_scenario("Deadline"))


def test_its_baseline_is_tuned():
    (tuned,) = tune(load_scenario("Battery", frames=20), episodes=2, trials=4)
    assert (tuned.name, tuned.advantage) == ("when-needed", None)


def test_a_column_that_a_subclass_adds_to_the_users_observation_is_filled(battery):
    class WithCharge(UserObserver):
        @staticmethod
        def known_features(scenario):
            return ("rate", "charge")

        def fill(self, report, rows):
            super().fill(report, rows)
            rows[:, :, 1] = task_state_of(report)["charge"][:, None] / 10

    TASKS["battery"] = dataclasses.replace(battery, observer=WithCharge)
    env = started(steady(100, action="send", features=["rate", "charge"]))
    assert env.step(1)[0] == pytest.approx([1, 0.8])


def test_a_name_belongs_to_one_task(battery):
    with pytest.raises(ValueError, match="already registered"):
        register(battery)
    with pytest.raises(ValueError, match="'send' already belongs to another task"):
        register(dataclasses.replace(battery, name="other"))
