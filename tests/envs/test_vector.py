"""Batches, threads and subprocesses all give what single environments give."""

import copy
import functools
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from toys import MODES, REPORT_FIELDS, assert_same, expert, make, play, sampler

from rrm_env import SCENARIOS, Allocation

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def batch(name, cells=3, **overrides):
    return gym.make_vec(f"rrm_env/{name}-v0", cells, **overrides)


def threaded_episode(threads):
    env = batch("StaleCSI", 5, frames=20, threads=threads)
    return play(env, sampler(env))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        *((name, {"frames": 12}) for name in SCENARIOS),
        *(("Churn", {"frames": 260, "action": mode, "link": {"errors": True}}) for mode in MODES),
    ],
)
def test_cell_i_of_a_batch_is_the_single_environment_seeded_s_plus_i(name, overrides):
    cells, single = batch(name, **overrides), make(name, **overrides)
    cells.action_space.seed(0)
    actions = np.array([cells.action_space.sample() for _ in range(overrides["frames"])])
    watch = ["rate", "queue", "throughput"]
    together = play(cells, lambda env, turns=iter(actions): next(turns), seed=7, watch=watch)  # noqa: B008
    metrics = together.pop("metrics")
    if single.scenario.sites > 1:  # a report has a row for each site
        together |= {key: np.stack(np.split(together[key], 3, axis=1), axis=1) for key in watch}
    for cell in (0, 2):
        turns = iter(actions[:, cell])
        alone = play(single, lambda env, turns=turns: next(turns), seed=7 + cell, watch=watch)
        for key, value in alone.pop("metrics").items():
            assert metrics[key][cell] == value
        assert_same({key: value[:, cell] for key, value in together.items()}, alone)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_batch_matches_gymnasiums_own_vector_environments_across_resets(mode):
    threaded_episode(2)  # a fork must survive the parent's threads
    ours, theirs = batch("StaleCSI", 2, frames=3), batch("StaleCSI", 2, frames=3, vectorization_mode=mode)
    try:
        assert (ours.action_space, ours.observation_space) == (theirs.action_space, theirs.observation_space)
        assert_same(ours.reset(seed=1), theirs.reset(seed=1))
        for _ in range(9):
            action = ours.action_space.sample()
            assert_same(ours.step(action), theirs.step(action))
    finally:
        theirs.close()


def test_stable_baselines_subprocesses_match_the_batch():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    threaded_episode(2)
    ours = batch("StaleCSI", 2)
    theirs = SubprocVecEnv([functools.partial(make, "StaleCSI")] * 2, start_method="fork")
    try:
        theirs.seed(4)
        assert_same(theirs.reset(), ours.reset(seed=4)[0])
        for _ in range(5):
            action = ours.action_space.sample()
            assert_same(theirs.step(action)[:2], ours.step(action)[:2])
    finally:
        theirs.close()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("name", "frames"), [("StaleCSI", 20), ("Churn", 260), ("PowerControl", 20)])
def test_threads_change_nothing(name, frames, mode):
    one, several = (batch(name, 5, frames=frames, action=mode, threads=threads) for threads in (1, 3))
    assert_same(play(one, sampler(one)), play(several, sampler(several)))


def test_a_forked_child_can_use_threads_after_its_parent_did():
    expected, context = threaded_episode(2), multiprocessing.get_context("fork")
    child = context.Process(target=lambda: assert_same(threaded_episode(2), expected), daemon=True)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_threaded_batch_can_be_copied(duplicate):
    env = batch("Churn", frames=60, threads=2)
    play(env, sampler(env), frames=30)
    assert_same(*(play(one, sampler(one), seed=None, frames=30) for one in (env, duplicate(env))))


def test_reports_and_allocations_have_a_cell_axis():
    cells, single = batch("StaleCSI", frames=30), make("StaleCSI", frames=30)
    together, alone = (
        play(cells, expert("mlwdf", cells), seed=[9, 4, 6]),
        play(single, expert("mlwdf", single), 4),
    )
    assert_same(together["reward"][:, 1], alone["reward"])
    for name in set(REPORT_FIELDS) - {"frame", "report_age_s", "batched", "cells", "sites"}:
        assert_same(getattr(cells.report, name)[1], getattr(single.report, name))


def test_one_cells_fault_is_named_and_moves_no_cell():
    env, twin = (batch("TimeSharing", users=2, frames=5, threads=2) for _ in range(2))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action\[2, 1\] is NaN"):
        env.step([[0, 0], [0, 0], [0, np.nan]])
    with pytest.raises(ValueError, match="in cell 1"):
        env.step(Allocation([[[1], [0]], [[1], [1]], [[0], [0]]]))
    with pytest.raises(ValueError, match="2 seeds were given for 3 cells"):
        env.reset(seed=[1, 2])
    with pytest.raises(ValueError, match="together"):
        env.reset(options={"reset_mask": np.array([True, False, True])})
    assert_same(play(env, sampler(env), seed=None), play(twin, sampler(twin)))
