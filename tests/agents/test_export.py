"""ONNX Runtime gives the actions that the agents give in PyTorch."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rrm_env import SCENARIOS, CellEnv, ExternalCell, agents, baselines, load_scenario, study
from rrm_env.cli import main

RELEASED = Path(__file__).parent.parent / "released/format-1"


def opened(path):
    session = onnxruntime.InferenceSession(path)
    return session, session.get_modelmeta().custom_metadata_map


def compare(path, scenario, make_policy, steps=25, **overrides):
    """The file sees the observations of an environment that is made from its metadata alone."""
    session, metadata = opened(path)
    env = CellEnv(scenario, **overrides, **json.loads(metadata["overrides"]))
    policy, (observation, _), actions = make_policy(env), env.reset(seed=3), []
    assert list(env.feature_names) == json.loads(metadata["features"])
    for _ in range(steps):
        action = policy.act(env)
        (exported,) = session.run(["action"], {"observation": observation.reshape(env.scenario.sites, -1)})
        assert env.action_space.contains(exported.reshape(env.action_space.shape)[()])
        np.testing.assert_allclose(exported.ravel(), np.ravel(action), atol=1e-5, rtol=0)
        observation = env.step(action)[0]
        actions.append(action)
    return np.array(actions)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_shipped_agent_at_two_numbers_of_users(name, tmp_path):
    agents.export(name, tmp_path / "agent.onnx")
    users = load_scenario(name).users
    for count in (users, users + max(users // 2, 1)):
        actions = compare(
            tmp_path / "agent.onnx", name, lambda env: baselines.make("learned", env), users=count
        )
        assert np.ptp(actions) > 0.01


def test_the_agent_of_several_sites_takes_any_number_of_subchannels(tmp_path):
    agents.export("MultiCell", tmp_path / "agent.onnx")
    compare(
        tmp_path / "agent.onnx",
        "MultiCell",
        lambda env: baselines.make("learned", env),
        cell={"subchannels": 5},
    )


@pytest.mark.parametrize(
    ("action", "recipe"),
    [
        ("user", {}),
        ("assignment", {}),
        ("allocation", {}),
        ("weights", {"algo": "sac"}),
        ("user", {"algo": "dqn"}),
        ("shares", {"network": {"kind": "mlp"}}),
    ],
)
def test_a_run_folder_of_each_action_mode_and_algorithm(action, recipe, tmp_path):
    scenario = load_scenario(
        "Deadline", action=action, frames=30, observation="full" if action == "assignment" else "features"
    )
    agents.train(scenario, tmp_path / "run", steps=1, settings={"validation_episodes": 1, **recipe})
    metadata = agents.export(tmp_path / "run", tmp_path / "agent.onnx")
    is_mlp = recipe.get("algo") == "dqn" or "network" in recipe
    assert metadata["rows"] == ("16 users" if is_mlp else "any number of users")
    for users in (16,) if is_mlp else (16, 9):
        compare(tmp_path / "agent.onnx", "Deadline", agents.load_agent(tmp_path / "run").policy, users=users)


def test_the_agents_of_earlier_releases(tmp_path):
    agents.export(RELEASED / "slicing-dqn", tmp_path / "agent.onnx")
    assert len(json.loads(opened(tmp_path / "agent.onnx")[1]["splits"])) > 1
    compare(
        tmp_path / "agent.onnx",
        RELEASED / "slicing-dqn/scenario.toml",
        agents.load_agent(RELEASED / "slicing-dqn").policy,
        steps=2,
    )


@pytest.mark.parametrize(("algorithm", "levels"), [(PPO, None), (PPO, 5), (SAC, None), (TD3, None), (DQN, 7)])
def test_a_model_of_single_users_has_its_scaling_inside(algorithm, levels, tmp_path):
    model = algorithm("MlpPolicy", agents.make_training_env("Deadline", 1, levels=levels), seed=0)
    model.save(tmp_path / "model.zip")
    agents.export(tmp_path / "model.zip", tmp_path / "agent.onnx")
    for users in (16, 7):
        assert (
            np.ptp(compare(tmp_path / "agent.onnx", "Deadline", study.Agent(model).policy, users=users)) > 0
        )


@pytest.mark.parametrize("name", ["Deadline", "Slicing", "MultiCell"])
def test_a_vec_normalize_goes_inside_too(name, tmp_path):
    env = VecNormalize(agents.make_training_env(name, 1))
    model = SAC("MlpPolicy", env, seed=0, learning_starts=10**6, buffer_size=1000).learn(20 * env.num_envs)
    model.save(tmp_path / "model.zip")
    env.save(tmp_path / "statistics.pkl")
    with pytest.raises(ValueError, match="VecNormalize"):
        agents.export(tmp_path / "model.zip", tmp_path / "agent.onnx")
    agents.export(tmp_path / "model.zip", tmp_path / "agent.onnx", tmp_path / "statistics.pkl")
    compare(tmp_path / "agent.onnx", name, study.Agent(model).policy, steps=5)


def test_models_of_a_whole_cell(tmp_path):
    env = CellEnv("Deadline")
    shared = PPO(agents.SharedPolicy, env, policy_kwargs=agents.policy_kwargs(env))
    for model, rows in ((PPO("MlpPolicy", env), "16 users"), (shared, "any number of users")):
        assert agents.export(model, tmp_path / "agent.onnx")["rows"] == rows
        compare(tmp_path / "agent.onnx", "Deadline", study.Agent(model).policy)


def test_an_external_cell_gives_the_observation_that_the_file_takes(tmp_path):
    agents.export("Deadline", tmp_path / "agent.onnx")
    session, metadata = opened(tmp_path / "agent.onnx")
    assert (metadata["action"], metadata["weight_range"], metadata["columns"]) == ("weights", "6.0", "27")
    assert "exp(weight_range x action[k])" in metadata["action_meaning"]
    cell = ExternalCell("Deadline", users=8, **json.loads(metadata["overrides"]))
    cell.measure(cqi=np.arange(8) + 5, queue_bits=np.arange(8) * 4000)
    (action,) = session.run(None, {"observation": cell.observation[None]})[0]
    np.testing.assert_allclose(action, baselines.make("learned", cell).act(cell), atol=1e-5)


def test_what_cannot_be_exported_is_refused_and_the_old_file_stays(tmp_path):
    out = tmp_path / "agent.onnx"
    out.write_text("old")
    stacked = PPO("MlpPolicy", VecFrameStack(agents.CellVecEnv("Deadline"), 2))
    for agent, message in [
        ("Dedline", "did you mean 'Deadline'"),
        (tmp_path, "not a run folder"),
        (PPO("MlpPolicy", "CartPole-v1"), "does not record what it observes"),
        (lambda observation: 0, "does not record what it observes"),
        (MaskablePPO("MlpPolicy", CellEnv("Deadline", action="user")), "needs action masks"),
        (RecurrentPPO("MlpLstmPolicy", CellEnv("Deadline")), "needs a recurrent state"),
        (PPO("MlpPolicy", CellEnv("MultiCell")), "controls several sites"),
        (stacked, "wrap"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents.export(agent, out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(ValueError, match="its folder does not exist"):
        agents.export("Deadline", tmp_path / "missing/agent.onnx")


def test_the_command_writes_a_file_that_runs_without_this_package(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["export", "Deadline"])
    assert "27 columns" in capsys.readouterr().err
    script = (
        "import sys, numpy, onnxruntime; session = onnxruntime.InferenceSession('agent.onnx');"
        "(action,) = session.run(None, {'observation': numpy.zeros((3, 5 * 27), 'float32')});"
        "assert action.shape == (3, 5) and not {'torch', 'rrm_env'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(SystemExit, match="1"):
        main(["export", "Deadline"])
    assert "pip install '.[onnx]'" in capsys.readouterr().err
