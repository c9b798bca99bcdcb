"""What Gymnasium, Stable-Baselines3 and other libraries expect of an environment."""

import re
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize
from toys import assert_same, make

from rrm_env import CellEnv, seeds
from rrm_env.agents import CellVecEnv, SharedPolicy, SharedSACPolicy, policy_kwargs

ID = "rrm_env/Deadline-v0"


def test_max_episode_steps_limits_a_vectors_episodes():
    env = gym.make_vec(ID, 2, max_episode_steps=10)
    env.reset(seed=0)
    ends = [env.step(env.action_space.sample())[3].all() for _ in range(21)]
    assert np.flatnonzero(ends).tolist() == [9, 20]
    assert type(gym.make(ID)) is CellEnv


@pytest.mark.parametrize("build", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_np_random_seed_replays_an_unseeded_episode(build):
    env = build(ID)
    assert_same(env.reset(), env.reset(seed=env.np_random_seed))


def test_writing_to_one_mask_of_info_changes_nothing_else():
    env = gym.make_vec(ID, 2, frames=2)
    env.reset(seed=0)
    for last in (False, True):
        *_, truncated, info = env.step(env.action_space.sample())
        assert info["_utility"].all()
        info["_utility"][:] = False
        assert info["_served_bits"].all()
        assert truncated.tolist() == [last] * 2


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_value_error_and_a_type_error(build):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as error:
        build(ID, frameskip=1)
    assert isinstance(error.value, ValueError)


def test_an_algorithms_seed_leads_to_training_episodes_and_your_own_seed_does_not():
    env, single = CellVecEnv("Deadline", 2), make("Deadline")
    PPO("MlpPolicy", VecMonitor(env), seed=0)
    assert_same(env.reset()[1], single.reset(seed=seeds.for_training(0) + 1)[0])
    env.seed(0)
    assert_same(env.reset()[1], single.reset(seed=1)[0])


def test_the_sb3_environment_renders_and_is_monitored_like_any_other():
    env = CellVecEnv("Deadline", 2, render_mode="rgb_array", frames=1)
    assert (env.has_attr("report"), env.has_attr("nonsense"), env.metadata["render_fps"]) == (True, False, 10)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        VecMonitor(env)
    env.reset()
    assert env.render().shape == (960, 720, 3)
    assert env.step(np.zeros((2, env.scenario.users)))[3][0]["episode"].keys() == {"r", "l", "t"}


def test_a_worker_that_has_not_imported_the_package_finds_the_id():
    env = SubprocVecEnv([partial(gym.make, "rrm_env:rrm_env/Deadline-v0")], start_method="spawn")
    try:
        env.seed(3)
        assert_same(env.reset()[0], make("Deadline").reset(seed=3)[0])
    finally:
        env.close()


@pytest.mark.parametrize("action", ["weights", "user", "assignment", "allocation"])
def test_the_shared_network_runs_on_another_device(action):
    env = make("Deadline", action=action, observation="full")
    policy = SharedPolicy(env.observation_space, env.action_space, float, **policy_kwargs(env)).to("meta")
    outputs = policy.mlp_extractor(torch.zeros(2, *env.observation_space.shape, device="meta"))
    assert [output.device.type for output in outputs] == ["meta", "meta"]


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [(partial(PPO, n_steps=32), SharedPolicy), (partial(SAC, buffer_size=200), SharedSACPolicy)],
)
def test_the_shared_network_refuses_gsde_and_normalised_masks(algorithm, policy):
    env = CellVecEnv("Churn", 2, seed=0)
    algorithm = partial(algorithm, policy, policy_kwargs=policy_kwargs(env))
    with pytest.raises(ValueError, match="use_sde=False"):
        algorithm(env, use_sde=True)
    with pytest.raises(ValueError, match="norm_obs=False"):
        algorithm(VecNormalize(env)).learn(104)
    assert algorithm(VecNormalize(env, norm_obs=False)).learn(104).num_timesteps >= 104


def test_the_import_says_which_gymnasium_it_needs():
    """Gymnasium 1.0, which d3rlpy installs, has no AutoresetMode."""
    script = "import gymnasium.vector as vector; del vector.AutoresetMode; import rrm_env"
    errors = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    ).stderr
    needed = re.search(r'"(gymnasium>=[\d.]+)"', (Path(__file__).parents[2] / "pyproject.toml").read_text())[
        1
    ]
    assert errors.endswith(f'Run: pip install --upgrade "{needed}"\n')
