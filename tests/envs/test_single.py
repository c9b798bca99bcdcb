"""The Gymnasium contract, and what a seed means."""

import copy
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from toys import MODES, assert_same, expert, make, nothing, play, sampler

from rrm_env import SCENARIOS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "mode"), [*itertools.product(SCENARIOS, MODES), ("MultiCell", "power")])
def test_both_checkers_pass_without_a_warning(name, mode):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    observation = "full" if mode == "assignment" else "features"
    env = make(name, action=mode, observation=observation, frames=6)
    check_env(env, skip_render_check=True)
    check_for_sb3(env)


def test_ppo_trains_with_no_wrapper():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", make("Churn", frames=10), n_steps=32, batch_size=32, n_epochs=1, device="cpu")
    assert len(model.learn(32).ep_info_buffer) == 3


@pytest.mark.parametrize("name", ["Bursty", "PowerControl", "Deadline", "StaleCSI", "Churn"])
def test_a_seed_gives_the_same_episode_under_any_policy(name):
    env = make(name, frames=270)
    first, *others = (
        play(env, policy, seed=3, watch=["snr", "active"])
        for policy in (nothing, sampler(env), expert("pf", env))
    )
    for other in others:
        assert_same(other["arrived_bits"], first["arrived_bits"])
        assert_same(other["snr"][other["active"]], first["snr"][other["active"]])
    assert not np.array_equal(play(env, nothing, seed=4, watch=["snr"])["snr"], first["snr"])


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_reset_leaves_nothing_of_the_last_episode(name):
    used, fresh = make(name, frames=40), make(name, frames=40)
    play(used, sampler(used), seed=1, frames=25 // used.scenario.step_frames)
    assert_same(play(used, sampler(used), seed=2), play(fresh, sampler(fresh), seed=2))


def test_unseeded_resets_go_on_to_new_episodes_that_the_seed_decides():
    env = make("TimeSharing")
    first, again = ([env.reset(seed=seed)[0].tobytes() for seed in (5, None, None)] for _ in range(2))
    assert first == again
    assert len({*first, env.reset(seed=6)[0].tobytes(), make("TimeSharing").reset()[0].tobytes()}) == 5


def test_a_shorter_episode_is_the_start_of_a_longer_one():
    short, long = (play(make("Churn", frames=n), nothing, frames=20, watch=["snr"]) for n in (20, 1000))
    assert_same(short["arrived_bits"], long["arrived_bits"])
    assert_same(short["snr"], long["snr"])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("name", ["Bursty", "PowerControl", "LimitedFeedback", "MaxMin", "StaleCSI", "Churn"])
def test_a_copy_continues_identically_into_the_next_episode(name, duplicate):
    def rest(env):
        policy = sampler(env)
        return play(env, policy, seed=None, frames=240), env.reset()[0], play(env, policy, None, 3)

    env = make(name, frames=270)
    play(env, sampler(env), frames=30)
    twin = duplicate(env)
    assert_same(rest(env), rest(twin))


def test_an_episode_is_truncated_on_its_last_frame_and_then_needs_a_reset():
    env = make("Elastic", frames=2)
    with pytest.raises(ResetNeeded):
        env.step(nothing(env))
    with pytest.raises(ResetNeeded):
        _ = env.report
    env.reset(seed=0)
    steps = [env.step(nothing(env)) for _ in range(2)]
    assert [(*step[2:4], "metrics" in step[4]) for step in steps] == [
        (False, False, False),
        (False, True, True),
    ]
    with pytest.raises(ResetNeeded):
        env.step(nothing(env))


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(ValueError, match="seed"):
        make("Elastic").reset(seed=seed)


def test_a_fresh_process_resumes_a_pickle_and_runs_baselines_without_torch_or_matplotlib():
    code = """
import pickle, sys
from rrm_env import baselines
env = pickle.load(sys.stdin.buffer)
print(env.step([0] * env.scenario.users)[1])
for name in ("random", "pf", "mlwdf"):
    env.step(baselines.make(name, env).act(env))
print(sorted({"torch", "matplotlib", "stable_baselines3"} & set(sys.modules)))
"""
    env = make("StaleCSI")
    play(env, sampler(env), frames=20)
    output = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(env), timeout=600)
    assert output.decode().split() == [str(env.step(np.zeros(env.scenario.users))[1]), "[]"]
