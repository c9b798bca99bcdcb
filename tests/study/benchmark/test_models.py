"""A benchmark scores a user's model as the user's own loop does, or refuses it and says what it needs."""

import contextlib
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, TD3
from stable_baselines3.common.atari_wrappers import MaxAndSkipEnv
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from toys import expert, play

from rrm_env import CellEnv, load_scenario
from rrm_env.agents import CellVecEnv
from rrm_env.study import Agent, bench

torch.set_num_threads(1)

SEEDS, FRAMES = range(100, 112), 25  # more episodes than one batch of a benchmark has
ON_POLICY = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}
OFF_POLICY = {"learning_starts": 16, "buffer_size": 100, "batch_size": 8, "seed": 0}
NARROW = {"policy_kwargs": {"net_arch": [16]}}


def cell(action="weights", **overrides):
    """So overloaded that every decision shows in the reward."""
    small = {"frames": FRAMES, "users": 8, "cell": {"subchannels": 2}, "reference": "pf"}
    return load_scenario("Deadline", action=action, **small | overrides)


def trained(algorithm, env, policy="MlpPolicy"):
    """Briefly trained, and then sharpened, so that its actions depend on what it sees."""
    model = algorithm(policy, env, **NARROW, **(OFF_POLICY if algorithm in (DQN, TD3) else ON_POLICY)).learn(
        64
    )
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 300
    return model


def own_loop(env, act):
    """The mean reward of each episode. `act` gets the observation, and whether it is an episode's first."""
    means = []
    for seed in SEEDS:
        (observation, _), total, truncated, first = env.reset(seed=seed), 0.0, False, True
        while not truncated:
            observation, _, _, truncated, info = env.step(act(observation, first))
            total, first = total + info["utility"].sum(), False
        means.append(total / FRAMES)
    return pytest.approx(np.array(means), rel=1e-4)


def greedy(model, see=lambda observation: observation):
    return lambda observation, _: model.predict(see(observation), deterministic=True)[0]


def scored(scenario, policy, **settings):
    results = bench(
        scenario, {"it": policy}, episodes=len(SEEDS), seed=SEEDS[0], bound=False, quiet=True, **settings
    )
    assert not results.failures, results.failures[0]
    return results["it"].episodes.reward.tolist()


def saved(model, tmp_path):
    model.save(tmp_path / "model.zip")
    return tmp_path / "model.zip"


@pytest.mark.parametrize(("algorithm", "action"), [(DQN, "user"), (TD3, "weights"), (PPO, "assignment")])
def test_a_model_and_its_file(algorithm, action, tmp_path):
    model = trained(algorithm, CellVecEnv(cell(action), 2))
    expected = own_loop(CellEnv(cell(action)), greedy(model))
    assert scored(cell(action), model) == expected
    assert scored(cell(action), saved(model, tmp_path)) == expected


@pytest.mark.parametrize("action", ["user", "assignment"])
def test_a_maskable_model_gets_its_masks(action, tmp_path):
    model, env = trained(MaskablePPO, CellVecEnv(cell(action), 2)), CellEnv(cell(action))
    expected = own_loop(
        env, lambda seen, _: model.predict(seen, action_masks=env.action_masks(), deterministic=True)[0]
    )
    for policy in (model, str(saved(model, tmp_path)), Agent(model, wrap=wrappers.RecordEpisodeStatistics)):
        assert scored(cell(action), policy) == expected
    assert scored(cell(action), lambda observation: greedy(model)(observation, None)) != expected


def test_a_recurrent_model_keeps_its_state_within_an_episode(tmp_path):
    model, state = trained(RecurrentPPO, CellEnv(cell()), "MlpLstmPolicy"), None

    def act(observation, first):
        nonlocal state
        action, state = model.predict(observation, state, np.array([first]), deterministic=True)
        return action

    expected = own_loop(CellEnv(cell()), act)
    for policy in (model, saved(model, tmp_path), Agent(model, wrap=wrappers.ClipAction)):
        assert scored(cell(), policy) == expected
    assert scored(cell(), lambda observation: greedy(model)(observation, None)) != expected


@pytest.mark.parametrize("algorithm", [PPO, TD3])
def test_a_saved_model_needs_the_statistics_that_it_was_trained_with(algorithm, tmp_path):
    normalizer = VecNormalize(CellVecEnv(cell(), 2))
    model, statistics = trained(algorithm, normalizer), tmp_path / "statistics.pkl"
    normalizer.save(statistics)
    file, expected = (
        saved(model, tmp_path),
        own_loop(CellEnv(cell()), greedy(model, normalizer.normalize_obs)),
    )
    for policy in (
        model,
        Agent(file, normalizer=normalizer),
        Agent(file, normalizer=statistics),
        f"{file}:normalizer={statistics}",
    ):
        assert scored(cell(), policy) == expected
    for policy in (file, algorithm.load(file)):
        with pytest.raises(ValueError, match=r"trained under VecNormalize.*normalizer="):
            scored(cell(), policy)
    assert scored(cell(), Agent(file, normalizer=False)) != expected


def test_normalised_rewards_alone_need_no_statistics(tmp_path):
    model = trained(PPO, VecNormalize(CellVecEnv(cell(), 2), norm_obs=False))
    assert scored(cell(), saved(model, tmp_path)) == own_loop(CellEnv(cell()), greedy(model))


WRAPS = {
    "NormalizeObservation": wrappers.NormalizeObservation,
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 3),
    "TransformAction": lambda env: wrappers.NormalizeReward(
        wrappers.TransformAction(env, np.negative, env.action_space)
    ),
}


@pytest.mark.parametrize("name", WRAPS)
def test_gymnasium_wrappers_run_through_an_agent(name):
    model = trained(PPO, WRAPS[name](CellEnv(cell())))
    assert scored(cell(), Agent(model, wrap=WRAPS[name])) == own_loop(
        WRAPS[name](CellEnv(cell())), greedy(model)
    )
    with pytest.raises(ValueError, match=f"trained under {name}.*wrap="):
        scored(cell(), model)


def test_vector_wrappers_run_through_an_agent_also_in_other_processes():
    def wrap(env):
        return VecFrameStack(DummyVecEnv([lambda: env]), 3)

    model = trained(PPO, wrap(CellEnv(cell())))
    stacked = wrappers.FlattenObservation(
        wrappers.FrameStackObservation(CellEnv(cell()), 3, padding_type="zero")
    )
    expected = own_loop(stacked, greedy(model))
    assert scored(cell(), Agent(model, wrap=wrap), jobs=2) == expected
    assert scored(cell(), Agent(model, wrap=lambda env: VecFrameStack(env, 3))) == expected
    with pytest.raises(ValueError, match=r"observation space.*wrap="):
        scored(cell(), model)


def test_a_function_from_observation_to_action():
    def longest_queue(seen):
        return int(seen.argmax())

    scenario = cell("user", features=["queue"])
    expected = own_loop(CellEnv(scenario), lambda seen, _: longest_queue(seen))
    for policy in (longest_queue, lambda obs: longest_queue(obs), Agent(longest_queue)):
        assert scored(scenario, policy) == expected


@pytest.mark.parametrize(
    ("then", "now", "message"),
    [
        (cell("shares"), cell("weights"), "action='shares'"),
        (cell(features=["rate", "queue"]), cell(features=["queue", "rate"]), r"features=\('rate', 'queue'\)"),
        (cell(weight_range=2), cell(), "weight_range=2"),
    ],
)
def test_equal_spaces_do_not_hide_another_meaning(then, now, message, tmp_path):
    model = trained(PPO, CellEnv(then))
    for policy in (model, saved(model, tmp_path)):
        with pytest.raises(ValueError, match=f"trained with {message}"):
            scored(now, policy)


def test_statistics_go_to_a_normalizer_among_the_wrappers(tmp_path):
    normalizer = VecNormalize(CellVecEnv(cell(), 2))
    model = trained(PPO, VecFrameStack(normalizer, 2))
    env = wrappers.TransformObservation(CellEnv(cell()), normalizer.normalize_obs, None)
    env = wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2, padding_type="zero"))
    expected = own_loop(env, greedy(model))

    def wrap(env):
        return VecFrameStack(VecNormalize(DummyVecEnv([lambda: env])), 2)

    for agent in (Agent(model, wrap=wrap), Agent(saved(model, tmp_path), wrap=wrap, normalizer=normalizer)):
        assert scored(cell(), agent) == expected
    with pytest.raises(AssertionError, match="put a VecNormalize in its place"):
        scored(cell(), Agent(model, wrap=lambda env: VecFrameStack(env, 2)))


def test_wrappers_in_workers_and_frame_skipping_are_noticed():
    workers = SubprocVecEnv(
        [lambda: wrappers.TransformObservation(CellEnv("Deadline"), np.negative, None)], "spawn"
    )
    with contextlib.closing(workers), pytest.raises(ValueError, match=r"ObservationWrapper.*wrap="):
        Agent(PPO("MlpPolicy", workers))
    with pytest.raises(ValueError, match=r"MaxAndSkipEnv.*wrap="):
        Agent(PPO("MlpPolicy", MaxAndSkipEnv(CellEnv(cell()))))


def test_a_model_that_may_have_lost_its_statistics_gets_a_warning(tmp_path):
    file = saved(trained(DQN, VecNormalize(CellVecEnv(cell("user"), 2))), tmp_path)
    with pytest.warns(UserWarning, match="no longer shows whether it was trained under VecNormalize"):
        Agent(DQN.load(file, env=CellEnv(cell("user"))))


def test_a_predict_that_returns_no_state_is_explained():
    with pytest.raises(AssertionError, match=r"must return \(actions, state\)"):
        scored(cell(), SimpleNamespace(predict=lambda observations: np.zeros((1, 8))))


def test_a_penalty_that_mixes_cells_scores_a_baseline_as_a_single_environment_does():
    scenario = cell(penalty=lambda info, report: 0 * info["power_w"] + 100 * report.delay.max())
    env = CellEnv(scenario)
    assert scored(scenario, "pf") == pytest.approx(
        [play(env, expert("pf", env), seed)["reward"].mean() for seed in SEEDS]
    )


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: wrappers.TimeLimit(env, 5), "a wrapper ended the episode"),
        (lambda env: gym.make("rrm_env/Deadline-v0"), "must return the environment that it is given"),
    ],
)
def test_wrappers_that_would_change_the_episodes_are_refused(wrap, message):
    with pytest.raises((ValueError, AssertionError), match=message):
        scored(cell(), Agent(lambda observation: np.zeros(8), wrap=wrap))


def test_files_that_are_no_model_or_no_statistics(tmp_path):
    (tmp_path / "bad.zip").write_text("text")
    with pytest.raises(ValueError, match=r"bad\.zip is not a file that a Stable-Baselines3 model saved"):
        Agent(tmp_path / "bad.zip")
    with pytest.raises(FileNotFoundError, match=r"none\.zip"):
        Agent(tmp_path / "none.zip")
    with pytest.raises(ValueError, match=r"bad\.zip is not a file of VecNormalize"):
        Agent(np.sum, normalizer=tmp_path / "bad.zip")


def note_on(model, tmp_path, seed=0):
    """The note on test episodes that the model and its file both get, or None."""
    small = {"episodes": 8, "seed": seed, "bound": False, "quiet": True}
    live, stored = (
        [note for note in bench(cell(), {"it": one}, **small).notes if "test episodes" in note]
        for one in (model, saved(model, tmp_path))
    )
    assert live == stored
    return live[0] if live else None


def test_a_benchmark_names_the_test_episodes_that_training_played(tmp_path):
    unseeded = {**ON_POLICY, "seed": None}
    model = PPO("MlpPolicy", CellVecEnv(cell(), 2, seed=0), **unseeded).learn(64)
    assert "2 of them, with seeds from 0 to 1; start from seed 2" in note_on(model, tmp_path)
    assert note_on(model, tmp_path, seed=2) is None

    model = PPO("MlpPolicy", env := CellVecEnv(cell(), 2), **ON_POLICY)
    env.seed(5)
    assert "seeds from 5 to 6" in note_on(model.learn(64), tmp_path)

    assert "seeds from 0 to 0" in note_on(trained(PPO, CellEnv(cell())), tmp_path)
    singles = DummyVecEnv([lambda: CellEnv(cell())] * 3)
    singles.seed(4)
    assert "seeds from 4 to 6" in note_on(PPO("MlpPolicy", singles, **unseeded).learn(96), tmp_path)


def test_a_model_that_goes_on_in_another_environment_does_not_hide_behind_its_first_record(tmp_path):
    first = saved(trained(PPO, CellVecEnv(cell(), 2)), tmp_path)
    model = PPO.load(first, env=DummyVecEnv([lambda: CellEnv(cell())] * 2)).learn(64)
    assert "seeds from 0 to 1" in note_on(model, tmp_path)


def test_an_algorithms_own_seed_gets_no_note_on_a_batch(tmp_path):
    assert note_on(trained(PPO, CellVecEnv(cell(), 2)), tmp_path) is None
    assert note_on(trained(PPO, VecNormalize(CellVecEnv(cell(), 2), norm_obs=False)), tmp_path) is None
