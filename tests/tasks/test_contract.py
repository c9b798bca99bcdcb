"""What every task must do, in each of its action modes, on one site and on several."""

import copy
import pickle

import numpy as np
import pytest
from battery.task import BATTERY
from gymnasium.utils.env_checker import check_env
from PIL import Image
from stable_baselines3 import PPO
from toys import LEDGER, assert_same, play, sampler, started

from rrm_env import CellEnv, VectorCellEnv, baselines, load_scenario, parallel_env, seeds, study
from rrm_env.agents import CellVecEnv, load_agent, load_demonstrations, make_training_env, record, train
from rrm_env.study.animation import animate
from rrm_env.tasks.base.task import observer_of, tasks

FRAMES = 38  # which no decision's length divides
QUICK = {"cells": 2, "rollout": 4, "batch": 8, "epochs": 1, "validations": 1, "validation_episodes": 2}
QUICK |= {"imitation": {"rounds": 2, "frames": 76, "updates": 2}, "evolution": {"generations": 1, "pairs": 2}}
TASKS = {task.name: task for task in (*tasks(), BATTERY)}
CASES = [(task.name, mode) for task in TASKS.values() for mode in task.modes]

pytestmark = pytest.mark.usefixtures("battery")


def small(task, mode=None, **overrides):
    """The task's last built-in scenario, with few users and frames."""
    overrides = {"frames": FRAMES, "users": 5, **({"action": mode} if mode else {}), **overrides}
    if overrides.get("sites") == 1:  # as few as the task can have
        del overrides["sites"]
    # A pipelined link is for one site.
    names = [path.stem for path in TASKS[task].scenarios if not load_scenario(path.stem).link.pipelined]
    return load_scenario(names[-1], **overrides)


each_mode = pytest.mark.parametrize(("task", "mode"), CASES)
each_task = pytest.mark.parametrize("task", TASKS)
each_topology = pytest.mark.parametrize("sites", [1, 7])


@each_mode
@each_topology
def test_gymnasiums_checker_passes(task, mode, sites):
    check_env(CellEnv(small(task, mode, sites=sites)), skip_render_check=True)


@each_mode
@each_topology
def test_a_held_action_is_that_action_in_each_of_its_frames(task, mode, sites):
    held, plain = (started(small(task, mode, sites=sites, decision_frames=frames)) for frames in (5, 1))
    act, truncated, lengths = sampler(held), False, []
    while not truncated:
        action = act(held)
        _, reward, _, truncated, info = held.step(action)
        later = 0 * action if mode == "association" else action  # A handover is commanded once.
        frames = [plain.step(later if frame else action) for frame in range(info["frames"])]
        lengths.append(info["frames"])
        assert reward == pytest.approx(np.mean([frame[1] for frame in frames]))
        for key, join in (("utility", np.mean), ("served_bits", np.sum), ("power_w", np.mean)):
            np.testing.assert_allclose(info[key], join([frame[4][key] for frame in frames], axis=0))
        assert_same(info["backlog_bits"], frames[-1][4]["backlog_bits"])
    assert lengths == [5] * 7 + [3]
    assert info["metrics"].pop("decision_frames") == FRAMES / 8
    assert info["metrics"] == pytest.approx({key: frames[-1][4]["metrics"][key] for key in info["metrics"]})


@each_mode
@each_topology
def test_an_environment_of_a_batch_on_two_threads_equals_a_single_one(task, mode, sites):
    scenario = small(task, mode, sites=sites, decision_frames=3)
    batch = VectorCellEnv(scenario, 3, threads=2)
    action = sampler(batch)(batch)
    together, alone = (
        play(batch, lambda env: action, seed=5),
        play(CellEnv(scenario), lambda env: action[2], 7),
    )
    for key in ("observation", "reward", "frames", *LEDGER):
        assert_same(together[key][:, 2], alone[key])
    assert_same({key: together["metrics"][key][2] for key in alone["metrics"]}, alone["metrics"])


@each_mode
@each_topology
def test_every_frame_is_feasible_and_a_report_gives_the_same_observation(task, mode, sites):
    env = started(small(task, mode, sites=sites, frames=400), seed=1)  # long enough to wake from deep sleep
    cell, act, used = env.scenario.cell, sampler(env), []

    def check(batch):
        share, power = batch.simulator.grants
        assert share.min() >= 0
        assert share.sum(axis=1).max() <= 1 + 1e-9
        np.testing.assert_allclose(share * cell.units, np.rint(share * cell.units), atol=1e-9)
        if cell.power == "frame":
            assert (share * power).sum(axis=(1, 2)).max() <= cell.power_w * (1 + 1e-9)
        used.append(share.any())

    env._batch.watch = check
    for _ in range(env.scenario.steps):
        observation = env.step(act(env))[0]
        np.testing.assert_allclose(
            observation, observer_of(env.scenario).of_report(env.report).ravel(), atol=1e-6
        )
    assert (len(used), any(used)) == (400, True)


@each_mode
def test_a_bad_action_changes_nothing_and_a_copy_goes_on_alike(task, mode):
    env = started(small(task, mode))
    action = sampler(env)(env)
    env.step(action)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    expected = env.step(action)
    for twin in twins:
        assert_same(twin.step(action), expected)


@each_task
def test_the_sites_of_a_network_can_be_separate_agents(task):
    scenario = small(task, sites=7)
    central, agents = started(scenario), parallel_env(scenario, "own")
    agents.reset(seed=0)
    action = sampler(central)(central)
    shape = agents.action_space(agents.agents[0]).shape
    observation, reward, *_ = central.step(action)
    rewards = agents.step(dict(zip(agents.agents, action.reshape(-1, *shape), strict=True)))[1]
    assert sum(rewards.values()) == pytest.approx(reward)
    assert_same(agents.state(), observation)


@each_mode
@pytest.mark.parametrize(("sites", "decision_frames"), [(1, None), (7, 3)])
def test_an_agent_trains_is_saved_and_earns_in_a_benchmark_what_it_earned_then(
    tmp_path, task, mode, sites, decision_frames
):
    scenario = small(
        task, mode, sites=sites, **{"decision_frames": decision_frames} if decision_frames else {}
    )
    imitate = "reference" if decision_frames else None
    train(scenario, tmp_path, steps=8 * scenario.step_frames, imitate=imitate, settings=QUICK)
    assert load_scenario(tmp_path / "scenario.toml") == scenario
    best = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)["reward"].max()
    earned = study.run_episodes(scenario, load_agent(tmp_path).policy(scenario), seeds.for_validation(2))
    assert earned.reward.mean() == pytest.approx(best, rel=1e-4)
    results = study.bench(scenario, [tmp_path, scenario.reference], episodes=2, quiet=True)
    assert not results.failures
    assert results[0].advantage is None
    assert results[0].difference == pytest.approx(results[0].mean - results[1].mean)


@each_task
def test_a_stock_model_and_a_function_score_as_in_their_own_loops(tmp_path, task):
    scenario = small(task, decision_frames=3)
    model = PPO("MlpPolicy", CellVecEnv(scenario, 2), policy_kwargs={"ortho_init": False}, seed=0)
    model.save(tmp_path / "model.zip")

    def act(observation):
        return model.predict(observation, deterministic=True)[0]

    env, total, truncated = CellEnv(scenario), 0, False
    observation, _ = env.reset(seed=0)
    while not truncated:
        observation, reward, _, truncated, info = env.step(act(observation))
        total += reward * info["frames"] / FRAMES
    policies = {
        "zip": tmp_path / "model.zip",
        "function": act,
        "wrapped": study.Agent(model, lambda env: env),
    }
    results = study.bench(scenario, policies, episodes=1, quiet=True)
    assert [row.mean for row in results] == pytest.approx([total] * 3, rel=1e-4)


@each_task
def test_a_model_of_the_training_environment_learns_and_is_benchmarked(task):
    scenario = small(task, decision_frames=3)
    env = make_training_env(scenario, 2)
    model = PPO("MlpPolicy", env, n_steps=13, batch_size=env.num_envs, n_epochs=1).learn(13 * env.num_envs)
    assert [episode["l"] for episode in model.ep_info_buffer] == [13, 13]
    (row,) = study.bench(scenario, model, episodes=1, quiet=True)
    assert row.metrics["decision_frames"] == FRAMES / 13


@each_task
def test_a_recording_of_the_reference_replays(tmp_path, task):
    scenario = small(task)
    record(scenario, tmp_path / "recording.npz", episodes=1)
    data = load_demonstrations(tmp_path / "recording.npz")
    env = started(load_scenario(data["scenario"]), int(data["seeds"][0]))
    assert [env.step(action)[1] for action in data["actions"][0]] == data["rewards"][0].tolist()


@each_task
@each_topology
def test_it_is_drawn(tmp_path, task, sites):
    scenario = small(task, sites=sites, frames=60)
    env = CellEnv(scenario, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    play(env, lambda env: baselines.make(scenario.reference, env).allocate(env.report), seed=None)
    assert before.shape == (480, 720, 3)
    assert (env.render() != before)[40:].any()  # below the title
    assert Image.open(animate(scenario, out=tmp_path / "it.gif", pictures=2)).n_frames == 2
    episode = study.rollout(scenario, scenario.reference)
    assert len(episode.plot().axes) >= 3
    assert episode.reward.mean() == pytest.approx(
        study.bench(scenario, episodes=1, quiet=True, policies=scenario.reference)[0].mean
    )


@each_task
def test_only_a_task_that_opts_in_has_a_bound(task):
    scenario = load_scenario(small(task), groups=[{"users": 2}], link={"errors": False}, frames=5)
    assert (baselines.bound(scenario, [0]) is None) == (TASKS[task].bound is None)
