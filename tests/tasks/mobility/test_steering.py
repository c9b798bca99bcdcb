"""The actions, the observations and the per-user rewards of the mobility task."""

import numpy as np
import pytest
import supersuit
from pettingzoo.test import parallel_api_test, parallel_seed_test
from scripted import follow, scripted
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from toys import assert_same, started

from rrm_env import CellEnv, VectorCellEnv, baselines, load_scenario, parallel_env, study
from rrm_env.agents import PerUserEnv, make_training_env
from rrm_env.envs.batch import Batch
from rrm_env.tasks.mobility.credit import AssociationCredit

SMALL = {"users": 12, "frames": 100}
each_mode = pytest.mark.parametrize("action", ["association", "offsets"])


def features(env):
    rows = env._batch.observations.reshape(-1, len(env.feature_names))
    return dict(zip(env.feature_names, rows.T, strict=True))


def test_each_mode_has_its_own_period_and_spaces():
    users, cells = CellEnv("Mobility"), CellEnv("Mobility", action="offsets")
    assert (users.scenario.step_frames, cells.scenario.step_frames) == (5, 25)
    assert load_scenario(cells.scenario, action="association").step_frames == 5
    assert users.action_space.nvec.tolist() == [4] * 210
    assert (users.observation_space.shape, cells.action_space.shape) == ((210 * 23,), (21,))
    assert users.scenario.frames * users.scenario.cell.frame_s == 60


@pytest.mark.parametrize(("choice", "cell"), [(0, 1), (1, 4), (2, 0), (3, 3)])
def test_a_choice_counts_the_other_cells_from_the_strongest(monkeypatch, choice, cell):
    env = scripted(monkeypatch, lambda frame: [15, 30, 5, 10, 20], 6, action="association")
    senders, _ = follow(env, lambda frame: [choice * (frame < 2)])  # The second choice comes too early.
    assert senders == ([1, -1] + [cell] * 4 if choice else [1] * 6)


def test_event_a3_is_off_under_association_and_on_under_an_allocation(monkeypatch):
    def make():
        return scripted(monkeypatch, lambda frame: [10, 30 * (frame > 0)], 40, action="association")

    assert follow(make())[0] == [0] * 40
    env = make()
    policy = baselines.make("pf", env)
    assert follow(env, lambda frame: policy.allocate(env.report))[0][-1] == 1


def test_a_users_row_is_worked_out_by_hand(monkeypatch):
    env = scripted(monkeypatch, lambda frame: [[15, 30, 30], [12, 0, 0]], 5, users=3, action="association")
    row = {name: values[0] for name, values in features(env).items()}
    # It shares cell 0 with two others, who would gain 2 ln(3 / 2) if it left for the empty cell 1.
    gain = np.log(np.log2(1 + 10**1.2)) - np.log(np.log2(1 + 10**1.5) / 3) + 2 * np.log(1.5)
    usual = 3 / 21
    expected = {"connected": 1, "t310": 0, "link": 0.5, "stay": 0, "speed": np.tanh(1 / 20), "sinr_0": 0.5}
    expected |= {"load_0": (2 - usual) / (2 + usual), "sinr_1": 0.4, "lead_1": -0.1, "load_1": -1}
    expected |= {"change_1": 0, "gain_1": gain / (1 + gain)}
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)


def test_a_cells_row_is_worked_out_by_hand(monkeypatch):
    env = scripted(monkeypatch, lambda frame: [[15, 30, 30], [13, 0, 0]], 5, users=3)
    env.step(np.append([0.5, 0.34], np.zeros(19)))
    seen, usual = features(env), 3 / 21
    assert seen["offset"][:2] == pytest.approx([3 / 6, 2 / 6])
    assert seen["neighbour_offset"][:2] == pytest.approx([2 / 6, 3 / 6])
    assert seen["load"][:2] == pytest.approx([(3 - usual) / (3 + usual), -1])
    assert seen["sinr"][0] == pytest.approx(25 / 30)
    env.step(np.zeros(21))  # Now the first user is within 3 dB of cell 1.
    seen = features(env)
    assert (seen["leaving"][0], seen["joining"][1], seen["joining"][0]) == pytest.approx(
        (14 / 15, 14 / 15, 0)
    )


def test_a_users_reward_is_what_it_adds_to_its_cell(monkeypatch):
    levels = np.array([15.0, 20, 30, 5])
    scenario = scripted(monkeypatch, lambda frame: [levels], 5, users=4, action="association").scenario
    batch = Batch(scenario, credit=AssociationCredit)
    batch.reset([0])
    batch.step(np.zeros(4, int))
    rates = 1e6 * np.log2(1 + 10 ** (levels / 10))
    added = [np.log(rates / 4).sum() - np.log(np.delete(rates, k) / 3).sum() for k in range(4)]
    assert batch.row_rewards.rewards[0] == pytest.approx(added)


@each_mode
@pytest.mark.filterwarnings("error", "ignore:reset ignores an unknown option 'options'")
def test_the_checkers_of_sb3_and_pettingzoo_pass(action):
    check_env(CellEnv("Mobility", action=action, **SMALL))
    parallel_api_test(parallel_env("Mobility", action=action, **SMALL), num_cycles=30)
    parallel_seed_test(lambda: parallel_env("Mobility", action=action, **SMALL), num_cycles=3)


def test_each_user_can_be_an_agent():
    central, agents = started(load_scenario("Mobility", **SMALL)), parallel_env("Mobility", "own", **SMALL)
    agents.reset(seed=0)
    choices = dict(zip(agents.agents, np.arange(12) % 4, strict=True))
    for wrong in (4, 0.5, [1, 2]):
        with pytest.raises(ValueError, match=r"user_3: the action is .* from 0 to 3"):
            agents.step(choices | {"user_3": wrong})
    observation, _, _, _, info = central.step(np.arange(12) % 4)
    seen, rewards, _, _, infos = agents.step(choices)
    assert list(rewards.values()) == pytest.approx(info["utility"].sum(axis=0))
    assert_same(np.concatenate(list(seen.values())), observation)
    assert [one["serving"] for one in infos.values()] == info["serving"].argmax(axis=0).tolist()
    assert baselines.make("load-aware", agents).act(agents).keys() == choices.keys()


def test_a_stock_algorithm_chooses_for_single_users_and_fits_any_network():
    env = make_training_env("Mobility", 2, **SMALL)
    assert (env.num_envs, env.action_space.n) == (24, 4)
    model = DQN("MlpPolicy", env, learning_starts=24, seed=0).learn(240)
    (row,) = study.bench("Mobility", model, episodes=1, quiet=True, sites=19, users=30, frames=20)
    assert row.metrics["decision_frames"] == 5
    with pytest.raises(ValueError, match="already discrete"):
        PerUserEnv("Mobility", 1, levels=5, **SMALL)


@pytest.mark.parametrize("wrap", [None, supersuit.agent_indicator_v0])
def test_a_model_of_one_user_scores_as_in_its_own_loop(wrap):
    env = (wrap or (lambda env: env))(parallel_env("Mobility", **SMALL))
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    model = PPO("MlpPolicy", supersuit.concat_vec_envs_v1(vector, 1, base_class="stable_baselines3"))
    seen, rewards = env.reset(seed=0)[0], []
    while env.agents:
        seen, reward, *_ = env.step(
            {name: model.predict(one, deterministic=True)[0] for name, one in seen.items()}
        )
        rewards.append(reward["user_0"])
    (row,) = study.bench("Mobility", study.Agent(model, wrap), episodes=1, quiet=True, **SMALL)
    assert row.mean == pytest.approx(np.mean(rewards), rel=1e-4)


def test_a_penalty_and_a_cost_can_count_handovers_and_failures():
    functions = {
        "penalty": lambda info, report: 2 * info["handovers"],
        "cost": lambda info, report: info["failures"],
    }
    plain, charged = (started(load_scenario("Mobility", **SMALL, **more)) for more in ({}, functions))
    totals = np.zeros(2)
    for _ in range(20):
        _, reward, _, _, info = charged.step(np.ones(12))
        assert reward == pytest.approx(plain.step(np.ones(12))[1] - 2 * info["handovers"].sum() / 5)
        assert info["cost"] == pytest.approx(info["failures"].mean() / 5)
        totals += info["handovers"].sum(), info["failures"].sum()
    assert totals.all()
    with pytest.raises(ValueError, match="a user's own reward needs a scenario with no penalty"):
        parallel_env(charged.scenario, "own")


def test_a_users_own_feature_is_that_of_its_serving_cell():
    def cell(report):
        return np.tile(np.arange(report.cells)[:, None] % 21, 12)

    env = VectorCellEnv("Mobility", 2, features=["speed", cell], **SMALL)
    rows = env.reset(seed=0)[0].reshape(2, 12, 2)
    assert_same(rows[..., 1], env.report.active.reshape(2, 21, 12).argmax(axis=1))
