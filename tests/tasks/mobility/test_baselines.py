"""The baselines of the mobility task against their formulas, and against brute force."""

import itertools

import numpy as np
import pytest
from scripted import follow, scripted
from toys import started

from rrm_env import baselines, load_scenario, study

PLAIN = {
    "cost": 0,
    "speed_cost": 0,
    "price": 1,
    "trend": 0,
    "smoothing": 0,
    "fresh": 0,
    "rival": 0,
    "risk": 0,
}


@pytest.mark.parametrize("seed", range(5))
def test_load_aware_ends_where_no_single_move_raises_the_sum_of_utilities(monkeypatch, seed):
    levels = np.random.default_rng(seed).uniform(0, 20, (3, 7)) + np.array([[8], [0], [0]])
    env = scripted(monkeypatch, lambda frame: levels, 40, users=7, action="association")
    policy = baselines.make("load-aware", env, **PLAIN)
    follow(env, lambda frame: policy.allocate(env.report))

    def utility(cells):
        rates = np.log2(1 + 10 ** (levels[cells, range(7)] / 10))
        return np.log(rates / np.bincount(cells)[cells]).sum()

    found = env.report.active.argmax(axis=0)
    for user, cell in itertools.product(range(7), range(3)):
        assert utility(np.where(np.arange(7) == user, cell, found)) <= utility(found) + 1e-2
    best = max(utility(np.array(cells)) for cells in itertools.product(range(3), repeat=7))
    assert utility(found) > max(best - 0.4, utility(levels.argmax(axis=0)) - 1e-9)


def test_load_aware_moves_only_a_part_of_a_crowd(monkeypatch):
    env = scripted(monkeypatch, lambda frame: [10.1, 10], 5, users=10, action="association")
    assert baselines.make("load-aware", env, **PLAIN).act(env).sum() == 5


def test_mlb_sets_offsets_by_the_logarithm_of_the_load(monkeypatch):
    env = scripted(monkeypatch, lambda frame: [[20] * 8 + [0], [0] * 8 + [20]], 5, users=9)
    offsets_db = baselines.make("mlb", env, gain_db=3, limit_db=5).allocate(env.report).offsets_db
    # The mean of 1 + load is 30 / 21, so the offsets are -5.5, -1.0 and 1.07 dB before the limit.
    assert offsets_db.tolist() == [-5, -1] + [1] * 19


@pytest.mark.parametrize("name", ["a3", "mlb", "load-aware"])
def test_a_baseline_earns_the_same_in_either_action_mode(name):
    both = [load_scenario("Mobility", action=action, frames=200) for action in ("association", "offsets")]
    one, other = (study.run_episodes(each, baselines.make(name, each), [0, 1]).reward for each in both)
    assert one == pytest.approx(other)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "action"), [("mlb", "offsets"), ("load-aware", "association")])
def test_in_its_own_mode_a_baselines_actions_are_its_decisions(name, action):
    acting, deciding = (started(load_scenario("Mobility", action=action, frames=200)) for _ in range(2))
    policy = baselines.make(name, acting)
    for _ in range(acting.scenario.steps):
        assert acting.step(policy.act(acting))[1] == deciding.step(policy.allocate(deciding.report))[1]


def test_a3_as_an_association_warns_and_follows_the_entering_condition(monkeypatch):
    env = scripted(
        monkeypatch,
        lambda frame: [[10, 10], [12, 14]] if frame else [10, 0],
        9,
        users=2,
        action="association",
        filter_k=0,
    )
    for _ in range(5):
        env.step([0, 0])
    with pytest.warns(UserWarning, match="cannot express EventA3"):
        assert baselines.make("a3", env, margin_db=3).act(env).tolist() == [0, 1]


def test_each_baseline_beats_the_simpler_one():
    scenario = load_scenario("Mobility", frames=500)
    rewards = [
        study.run_episodes(scenario, baselines.make(name, scenario), range(3)).reward
        for name in ("random", "a3", "mlb", "load-aware")
    ]
    assert (np.diff(rewards, axis=0) > 0).all()
