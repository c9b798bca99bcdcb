import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from rrm_env import CellEnv, VectorCellEnv, baselines, load_scenario, seeds
from rrm_env.agents import CellVecEnv, load_demonstrations, make_training_env, policy_kwargs, record, train
from rrm_env.agents.environments.rows import measured_interface
from rrm_env.agents.environments.training_env import TrainingEnv
from rrm_env.agents.environments.vec_env import VecEnvAdapter
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.study import bench
from rrm_env.study.episodes import run_episodes

TINY = {"frames": 12, "users": 4, "cell": {"subchannels": 3}}
QUICK = {"cells": 2, "rollout": 8, "batch": 16, "validations": 1, "validation_episodes": 2}


def mean_reward(scenario, policy):
    return run_episodes(scenario, policy, range(3)).reward.mean()


def test_a_shared_policy_learns_to_beat_equal_power_and_runs_on_another_grid(tmp_path):
    settings = {"cells": 8, "batch": 64, "validations": 1, "validation_episodes": 2}
    agent = train("MultiCell", tmp_path / "run", steps=6000, settings=settings, frames=200)
    for overrides in ({}, {"sites": 19, "users": 5, "cell": {"subchannels": 6}}):
        scenario = load_scenario("MultiCell", frames=200, **overrides)
        gain = mean_reward(scenario, agent.policy(scenario)) - mean_reward(
            scenario, baselines.make("pf", scenario)
        )
        assert gain > scenario.sites * scenario.users * np.log(1.04)
    with pytest.raises(ValueError, match="needs several sites"):
        agent.policy(load_scenario("Fairness"))


@pytest.mark.parametrize(
    ("settings", "overrides"),
    [
        ({"signal": "lasting", "network": {"kind": "mlp"}}, {}),
        ({"signal": "reward", "network": {"pooling": True}}, {"observation": "full"}),
        ({"algo": "sac"}, {}),
        (
            {
                "imitate": "wmmse",
                "imitation": {"rounds": 2, "frames": 24, "updates": 2},
                "evolution": {"generations": 1, "pairs": 2},
            },
            {},
        ),
        ({"algo": "dqn"}, {"action": "user"}),
        ({}, {"action": "weights"}),
        ({}, {"action": "assignment", "observation": "full"}),
    ],
)
def test_every_way_of_training_shares_one_policy_between_the_sites(tmp_path, settings, overrides):
    agent = train("MultiCell", tmp_path / "run", steps=32, settings=QUICK | settings, **TINY, **overrides)
    env = CellEnv("MultiCell", **TINY, **overrides)
    env.reset(seed=0)
    policy = agent.policy(env)
    assert policy.act(env) in env.action_space
    assert np.isfinite(env.step(policy.allocate(env.report))[1])


@pytest.mark.parametrize(("algorithm", "levels"), [(PPO, None), (DQN, 5)])
def test_a_stock_model_of_one_subchannel_goes_into_bench_for_any_size(tmp_path, algorithm, levels):
    env = make_training_env("MultiCell", cells=2, levels=levels, **TINY)
    assert (env.num_envs, env.observation_space.shape) == (2 * 7 * 3, (22,))
    keywords = {"n_steps": 16, "batch_size": 42, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 1000}
    algorithm("MlpPolicy", env, **keywords).learn(42 * 16).save(tmp_path / "model.zip")
    results = bench("MultiCell", tmp_path / "model.zip", episodes=1, quiet=True, frames=5, sites=19)
    assert (len(results), results.failures) == (1, [])


def test_models_of_the_whole_network_and_of_one_site_score_as_in_their_own_loops():
    scenario = load_scenario("MultiCell", **TINY)
    for training_env, agents in (
        (CellVecEnv(scenario, 2), 1),
        (VecEnvAdapter(TrainingEnv(scenario, 1, agents="site")), 7),
    ):
        model = PPO("MlpPolicy", training_env, seed=0, policy_kwargs={"ortho_init": False})
        env, rewards = CellEnv(scenario), []
        observation, _ = env.reset(seed=100)
        for _ in range(12):
            action = model.predict(observation.reshape(agents, -1), deterministic=True)[0]
            observation, reward, *_ = env.step(action.ravel())
            rewards.append(reward)
        assert bench(scenario, model, episodes=1, seed=100, quiet=True)[0].mean == pytest.approx(
            np.mean(rewards)
        )
    with pytest.raises(ValueError, match="for several sites, use `rrm train`"):
        policy_kwargs(CellEnv(scenario))


def test_a_recording_replays_in_the_central_environment(tmp_path):
    record("MultiCell", tmp_path / "sfr.npz", policy="sfr", episodes=2, **TINY)
    data = load_demonstrations(tmp_path / "sfr.npz")
    env = CellEnv(data["scenario"])
    env.reset(seed=int(data["seeds"][1]))
    assert data["actions"].shape == (2, 12, 21)
    assert [env.step(action)[1] for action in data["actions"][1]] == data["rewards"][1].tolist()


def test_the_training_environments_statistics_cover_many_frames():
    scaling = measured_interface(load_scenario("MultiCell", **TINY), None).scaling
    # Only the first report has equal power, whose action is 0, so one frame alone would not give this mean.
    env, policy, powers = (
        VectorCellEnv("MultiCell", 16, **TINY),
        baselines.make("gradient", load_scenario("MultiCell", **TINY)),  # as for the models that users stored
        [],
    )
    observations, _ = env.reset(seed=seeds.for_training(0))
    for _ in range(12):
        powers.append(observations.reshape(-1, 22)[:, 0])
        observations = env.step(policy.allocate(env.report))[0]
    assert scaling.centre[0] == pytest.approx(np.mean(powers[::4]), abs=1e-5)


@pytest.mark.parametrize(("name", "change"), [("MultiCell", "-value_alone"), ("Slicing", "-offered")])
def test_a_recipe_changes_the_features_of_any_kind_of_row_and_is_stored_whole(tmp_path, name, change):
    settings = QUICK | {"features": [change], "final_log_std": None}
    agent = train(name, tmp_path, steps=32, settings=settings, frames=20)
    assert set(CellEnv(name).feature_names) - set(agent.card.interface.features) == {change[1:]}
    assert load_recipe(load_scenario(name), tmp_path / "recipe.toml", {}).final_log_std is None
    with pytest.raises(ValueError, match="unknown feature 'queue'"):
        load_recipe(load_scenario(name), None, {"features": ["queue"]})


def test_a_network_of_ones_own_gets_the_shipped_agent_of_its_action():
    for name in ("Deadline", "MultiCell"):
        mine = load_scenario(name, sites=7, cell={"power": "frame"}, name="Mine")
        assert baselines.make("learned", mine)._agent.scenario.action == mine.action
