"""`Policy.act`: it is the algorithm or it warns, and it works on other libraries' vector environments."""

import contextlib
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from toys import MODES, assert_same, expert, make, play

from rrm_env import SCENARIOS, baselines


def acted(name, env):
    """The record of an episode played through `act`, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return play(env, baselines.make(name, env).act), [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("Fairness", "epa"), ("Fairness", "fpa1"), ("Fairness", "fpa"), ("Deadline", "edf")],
)
def test_one_warning_names_allocate(scenario, name):
    (message,) = acted(name, make(scenario, frames=3))[1]
    assert "allocate" in message


@pytest.mark.parametrize(("scenario", "name"), [("Deadline", "pf"), ("TimeSharing", "ts")])
def test_no_warning_where_the_action_is_exact(scenario, name):
    assert not acted(name, make(scenario, frames=3))[1]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_without_a_warning_the_actions_earn_what_the_algorithm_earns(scenario):
    compared = 0
    for mode in (*MODES, "power") if scenario == "MultiCell" else (*MODES, "slices", "split"):
        env = make(scenario, frames=4 if scenario == "MultiCell" else 30, action=mode, users=6)
        for name in baselines.names(env):
            if (
                name != "random"
                and not name.startswith("learned")
                and baselines.make(name, env).acts_exactly(env.scenario)
            ):
                record, messages = acted(name, env)
                exact = play(env, expert(name, env))
                assert not messages
                assert record["reward"].sum() == pytest.approx(exact["reward"].sum(), rel=5e-3), (name, mode)
                compared += 1
    assert compared > 5


VECTORS = {
    "sync": lambda singles: gym.vector.SyncVectorEnv(singles),
    "wrapped sync": lambda singles: gym.wrappers.vector.RecordEpisodeStatistics(
        gym.vector.SyncVectorEnv(singles)
    ),
    "dummy": DummyVecEnv,
    "wrapped dummy": lambda singles: VecNormalize(DummyVecEnv(singles)),
}


@pytest.mark.parametrize("kind", VECTORS)
@pytest.mark.parametrize(
    ("name", "mode"), [("pf", "weights"), ("mlwdf", "user"), ("round-robin", "allocation")]
)
def test_a_baseline_acts_on_a_vector_of_single_environments(kind, name, mode):
    theirs = VECTORS[kind]([lambda: gym.make("rrm_env/Deadline-v0", action=mode)] * 3)
    ours = gym.make_vec("rrm_env/Deadline-v0", 3, action=mode)
    ours.reset(seed=7)
    (theirs.seed(7), theirs.reset()) if "dummy" in kind else theirs.reset(seed=7)
    policies = [baselines.make(name, env) for env in (ours, theirs)]
    for _ in range(15):
        actions = policies[1].act(theirs)
        assert_same(actions, policies[0].act(ours))
        ours.step(actions), theirs.step(actions)


def test_its_members_may_be_in_different_frames():
    singles = [make("Deadline", frames=frames) for frames in (3, 5)]
    env = DummyVecEnv([lambda one=one: one for one in singles])
    env.reset()
    policy = baselines.make("pf", env)
    for _ in range(8):
        assert_same(policy.act(env), np.array([policy.act(one) for one in singles]))
        env.step(policy.act(env))


def test_a_vector_of_other_environments_is_refused():
    with (
        contextlib.closing(gym.make_vec("CartPole-v1", 2, vectorization_mode="sync")) as env,
        pytest.raises(ValueError, match="no rrm_env environments"),
    ):
        baselines.make("pf", env)


def test_an_index_of_another_list_of_splits_is_not_passed_on_as_it_is():
    def with_splits(*splits):
        return make("Slicing", action="split", slicing={"splits": splits})

    class First(baselines.ActingPolicy):
        def choose(self, report):
            return np.zeros(report.cells, int)

    parts = [0.6, 0.2, 0.2], [0.2, 0.2, 0.6]
    env = with_splits(*parts[::-1])
    env.reset(seed=0)
    assert baselines.make(First, with_splits(*parts)).act(env) == 1
