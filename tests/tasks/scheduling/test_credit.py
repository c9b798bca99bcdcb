"""Per-user rewards against cases worked by hand, and against replaying a frame without a user."""

import copy

import numpy as np
import pytest
from toys import LINEAR, steady, toy

from rrm_env import load_scenario
from rrm_env.agents.environments.signals import check_row_rewards
from rrm_env.envs.batch import Batch
from rrm_env.tasks.base.credit import memory_frames
from rrm_env.tasks.scheduling.credit import UserCredit


def priced(scenario, cells=1, threads=1):
    batch = Batch(scenario, cells, threads, credit=UserCredit)
    batch.reset(range(cells))
    return batch


def test_the_holder_of_a_subchannel_pays_the_second_bid():
    """Rates are 3 and 1, 2 and 2, 1 and 3 bit/s, and the weights 1, 1.2 and 0.9."""
    batch = priced(toy([[7, 1], [3, 3], [1, 7]], weight_range=1.0).scenario)
    batch.step(np.log([[1, 1.2, 0.9]]))
    unit = (1 - 1 / np.e) * 2 / 3  # the linear utility's rise, on a third of a band of 2 Hz
    assert batch.credit.unit == pytest.approx(unit)
    assert batch.row_rewards.prices[0] == pytest.approx(np.array([2.4, 0, 2.4]) * unit / 2)
    assert batch.row_rewards.rewards[0] == pytest.approx(np.array([3, 0, 3]) - batch.row_rewards.prices[0])


def test_a_user_whose_queue_is_emptied_sets_no_price():
    small = {"users": 1, "traffic": {"kind": "periodic", "period_s": 1, "packet_bits": 10}, "utility": LINEAR}
    groups = [{"name": "small"} | small, {"name": "full", "users": 2, "utility": LINEAR}]
    batch = priced(steady(100, groups=groups, weight_range=1.0))
    batch.step(np.log([[2.5, 2, 1]]))
    # The first user displaces the second from a tenth of the frame, and the second the third from the rest.
    assert batch.row_rewards.prices[0] == pytest.approx(np.array([0.1 * 2, 0.9 * 1, 0]) * batch.credit.unit)


def test_bidding_ones_true_value_is_best():
    scenario = toy(np.random.default_rng(0).exponential(5, (4, 6)), weight_range=3.0).scenario
    batch = priced(scenario, cells=41)
    truth = np.log(6 / batch.credit.unit) / 3  # a bit/s is worth 1
    actions = np.tile(truth + np.array([0, 0.02, -0.05, 0.03]), (41, 1))
    actions[:, 0] += np.linspace(-0.4, 0.2, 41) + 0.1
    actions[20, 0] = truth
    batch.step(actions)
    own = batch.row_rewards.rewards[:, 0]
    assert own[20] == pytest.approx(own.max())
    assert own[20] > max(own[0], own[-1]) + 0.1


@pytest.mark.parametrize("name", ["TimeSharing", "Mixed"])
def test_a_share_costs_what_the_others_would_gain_without_it(name):
    scenario = load_scenario(name, users=6)
    batch, action = priced(scenario), np.random.default_rng(0).uniform(-1, 1, (1, 6))
    before = copy.deepcopy(batch)
    batch.step(action)
    for user in range(6):
        without = copy.deepcopy(before)
        without.step(np.where(np.arange(6) == user, -1, action))
        assert batch.row_rewards.rewards[0, user] == pytest.approx(
            batch.results.reward[0] - without.results.reward[0]
        )


def test_a_sessions_rewards_add_up_to_its_utility_less_its_prices():
    """All that the changes bring forward is taken back, but for the first frame's, which no action moves."""
    scenario = load_scenario(
        "Churn",
        frames=600,
        stay={"stay_s": 0.3, "away_s": 0.1},
        groups={"call": {"utility": {"target": None}}},
    )
    batch, rng, memory = priced(scenario, cells=2), np.random.default_rng(0), memory_frames(scenario)
    extra, first, ended = np.zeros((2, 20)), np.full((2, 20), np.nan), 0
    while batch.frames_left:
        active = batch.simulator.users["active"].copy()
        batch.step(rng.uniform(-1, 1, (2, 20)))
        utility, over = batch.info()["utility"], batch.row_rewards.ended
        first = np.where(np.isnan(first) & active, utility, first)
        extra += batch.row_rewards.rewards - (utility - batch.row_rewards.prices)
        assert extra[over] == pytest.approx((-memory * first)[over], abs=1e-6)
        assert not batch.row_rewards.rewards[~active].any()
        extra[over], first[over], ended = 0, np.nan, ended + (over & (memory > 0)).sum()
    assert ended > 20


def test_the_fall_after_a_loss_is_not_clipped():
    """The slow recovery never would be, so a clip would make losing a packet pay."""
    batch, lowest = priced(load_scenario("StaleCSI", frames=300), cells=4), 0
    while batch.frames_left:
        batch.step(np.zeros((4, 12)))
        assert batch.credit.scaled(batch.row_rewards.rewards) == pytest.approx(
            0.03 * batch.row_rewards.rewards / batch.credit.unit, abs=1e-6
        )
        lowest = min(lowest, batch.row_rewards.rewards.min())
    assert lowest < -150


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn", "TimeSharing"])
def test_prices_change_nothing_in_the_cell(name):
    scenario, rng = load_scenario(name, frames=40), np.random.default_rng(0)
    plain, one, two = Batch(scenario, 3), priced(scenario, 3), priced(scenario, 3, threads=2)
    plain.reset(range(3))
    while plain.frames_left:
        action = rng.uniform(-1, 1, (3, scenario.users))
        for batch in (plain, one, two):
            batch.step(action)
        np.testing.assert_equal((plain.info(), plain.observations), (one.info(), one.observations))
        np.testing.assert_array_equal(one.row_rewards.rewards, two.row_rewards.rewards)
    assert one.row_rewards.prices.any()


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("MaxMin", {}, "reward='sum'"),
        ("Deadline", {"penalty": lambda info, report: info["power_w"]}, "no penalty"),
        ("Deadline", {"action": "user"}, "not 'user'"),
        ("Bursty", {}, "action='weights' where"),
        ("SemiElastic", {}, "power has no price"),
    ],
)
def test_a_scenario_without_prices_says_why(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        check_row_rewards(load_scenario(name, **overrides))


@pytest.mark.parametrize("name", ["Churn", "TimeSharing"])
def test_a_held_action_earns_each_user_the_mean_of_its_frames(name):
    held, plain = (
        priced(load_scenario(name, frames=300, **more), 2) for more in ({"decision_frames": 5}, {})
    )
    rng, left = np.random.default_rng(0), 0
    while held.frames_left:
        action, frames = rng.uniform(-1, 1, (2, held.scenario.users)), []
        held.step(action)
        for _ in range(5):
            plain.step(action)
            frames.append(copy.deepcopy(plain.row_rewards))
        *means, ended = np.mean(frames, axis=0)
        np.testing.assert_allclose(held.row_rewards[:3], means, atol=1e-9)
        np.testing.assert_array_equal(held.row_rewards.ended, ended > 0)
        left += ended.any()
    assert (left > 0) == (name == "Churn")
