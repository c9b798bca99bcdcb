"""A model of one site, under PettingZoo's, SuperSuit's and Stable-Baselines3's wrappers."""

import copy
import warnings

import numpy as np
import pytest
import torch
from pettingzoo.utils import parallel_to_aec
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import rrm_env
from rrm_env import study

ss = pytest.importorskip("supersuit")
pytestmark = pytest.mark.filterwarnings("ignore:The `render_mode` attribute")

SCENARIO, SEEDS = rrm_env.load_scenario("MultiCell", frames=12), (3, 4)
WRAPPERS = {
    "agent_indicator": ss.agent_indicator_v0,
    "frame_stack": lambda env: ss.frame_stack_v1(env, 3),
    "frame_skip": lambda env: ss.frame_skip_v0(env, 5),
    "random_frame_skip": lambda env: ss.frame_skip_v0(env, (1, 4)),
    "sticky_actions": lambda env: ss.sticky_actions_v0(env, 0.5),
    "delay_and_clip": lambda env: ss.clip_reward_v0(ss.delay_observations_v0(env, 2)),
}


def vectorised(env, copies=1):
    return ss.concat_vec_envs_v1(ss.pettingzoo_env_to_vec_env_v1(env), copies, base_class="stable_baselines3")


def untrained(env, kind=PPO, policy="MlpPolicy"):
    """A model whose actions depend strongly on all that it observes."""
    torch.manual_seed(0)
    model = kind(policy, env, n_steps=4, batch_size=4)
    model.policy.action_net.weight.data *= 300
    return model


def own_loop(model, wrap, seed):
    """The network's reward per frame, as the utilities that pass beneath the wrappers add up."""
    inner = rrm_env.parallel_env(SCENARIO)
    env, state = wrap(inner), None
    observations, _ = env.reset(seed=seed)
    while env.agents:
        actions, state = model.predict(
            np.stack([observations[one] for one in env.agents]), state, deterministic=True
        )
        observations = env.step(dict(zip(env.agents, actions, strict=True)))[0]
    return inner.report.total_utility.sum() / SCENARIO.frames


def scored(agent):
    results = study.bench(SCENARIO, {"it": agent}, episodes=len(SEEDS), seed=SEEDS[0], quiet=True)
    return results["it"].episodes.reward


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_model_scores_as_in_its_own_loop_whichever_interface_wrap_returns(wrap):
    model = untrained(vectorised(wrap(rrm_env.parallel_env(SCENARIO))))
    expected = [own_loop(model, wrap, seed) for seed in SEEDS]
    for outer in (
        lambda env: env,
        ss.pettingzoo_env_to_vec_env_v1,
        vectorised,
        lambda env: vectorised(env, 3),
        parallel_to_aec,
    ):
        agent = study.Agent(model, wrap=lambda env, outer=outer: outer(wrap(env)))
        assert scored(agent) == pytest.approx(expected, rel=1e-4)
    if model.observation_space == rrm_env.parallel_env(SCENARIO).observation_space("site_0"):
        assert expected[0] != pytest.approx(own_loop(model, lambda env: env, SEEDS[0]), rel=1e-3)


def test_each_site_keeps_a_recurrent_state_of_its_own():
    model = untrained(vectorised(rrm_env.parallel_env(SCENARIO)), RecurrentPPO, "MlpLstmPolicy")
    expected = [own_loop(model, lambda env: env, seed) for seed in SEEDS]
    for wrap in (None, lambda env: env, parallel_to_aec):
        assert scored(study.Agent(model, wrap)) == pytest.approx(expected, rel=1e-4)


def test_the_wrappers_of_stable_baselines_work_with_supersuit_or_alone(tmp_path):
    env = VecNormalize(VecFrameStack(vectorised(rrm_env.parallel_env(SCENARIO), 2), 2))
    model = untrained(env).learn(100)
    model.save(tmp_path / "model.zip"), env.save(tmp_path / "statistics.pkl")
    expected = []
    for seed in SEEDS:
        sites = rrm_env.parallel_env(SCENARIO)
        now, total = np.stack(list(sites.reset(seed=seed)[0].values())), 0.0
        before = np.zeros_like(now)
        while sites.agents:
            actions = model.predict(env.normalize_obs(np.hstack([before, now])), deterministic=True)[0]
            observations, rewards, *_ = sites.step(dict(zip(sites.agents, actions, strict=True)))
            before, now, total = now, np.stack(list(observations.values())), total + rewards["site_0"]
        expected.append(total / SCENARIO.frames)
    for wrap in (lambda env: VecFrameStack(env, 2), lambda env: VecFrameStack(vectorised(env), 2)):
        assert scored(study.Agent(model, wrap)) == pytest.approx(expected, rel=1e-4)
        saved = study.Agent(tmp_path / "model.zip", wrap, tmp_path / "statistics.pkl")
        assert scored(saved) == pytest.approx(expected, rel=1e-4)


def test_a_function_acts_for_one_site_if_it_says_so():
    def act(observation):
        return np.cos(40 * observation[-12:]).round()

    class Model:
        def predict(self, observations, state, deterministic):
            return list(map(act, observations)), None

    for wrap in (None, WRAPPERS["frame_stack"], WRAPPERS["frame_skip"]):
        expected = [own_loop(Model(), wrap or (lambda env: env), seed) for seed in SEEDS]
        assert scored(study.Agent(act, wrap, per_site=True)) == pytest.approx(expected)


def test_only_a_wrapper_that_changes_something_is_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study.Agent(untrained(vectorised(ss.clip_reward_v0(rrm_env.parallel_env(SCENARIO)), 2)))
    for name, shown in (("frame_skip", "frame_skip_par"), ("sticky_actions", "StickyActionsModifier")):
        with pytest.warns(UserWarning, match=f"trained under {shown}"):
            study.Agent(untrained(vectorised(WRAPPERS[name](rrm_env.parallel_env(SCENARIO)))))


@pytest.mark.filterwarnings("ignore:the model was trained under")
@pytest.mark.parametrize("wrap", [None, WRAPPERS["frame_stack"]])
def test_the_wrong_wrappers_are_refused_in_a_short_message(wrap):
    model = untrained(vectorised(ss.agent_indicator_v0(rrm_env.parallel_env(SCENARIO))))
    with pytest.raises(ValueError, match=r"observation space is a Box of shape \(271,\).*wrap=") as refusal:
        scored(study.Agent(model, wrap))
    assert len(str(refusal.value)) < 450
    assert f"({264 if wrap is None else 3 * 264},)" in str(refusal.value)  # one site's, and not the network's


def test_a_model_of_another_action_mode_with_equal_spaces_is_refused():
    model = untrained(vectorised(rrm_env.parallel_env(SCENARIO, action="weights", weight_range=3)))
    with pytest.raises(ValueError, match="trained with weight_range=3"):
        study.bench(SCENARIO, model, action="weights", episodes=1)


@pytest.mark.parametrize("resets", [0, 1])
def test_the_copies_of_an_environment_without_a_seed_play_different_episodes(resets):
    env = rrm_env.parallel_env(SCENARIO)
    for _ in range(resets):
        env.reset()
    first, second = vectorised(env, 2).reset().reshape(2, -1)
    assert not np.array_equal(first, second)


def test_the_copies_of_a_seeded_environment_warn_unless_they_are_seeded_again():
    env = rrm_env.parallel_env(SCENARIO)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="all its copies play the same episodes"):
        one = copy.deepcopy(env).reset()[0]
    copies = vectorised(env, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_equal(env.reset()[0], one)
        copies.venv.reset(seed=0)
        first, second = copies.reset().reshape(2, -1)
    np.testing.assert_array_equal(first, env.state())
    assert not np.array_equal(first, second)
