"""`bench` from Python: what its numbers mean, and every way to give a policy."""

import json
import threading

import numpy as np
import pytest
from scipy import stats

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.study import bench

SMALL = {"frames": 10, "users": 3, "reference": "gradient", "bound": False, "quiet": True}


def equal(report):
    return Allocation(np.full(report.rate.shape, 1 / len(report.rate)))


class Equal(baselines.Policy):
    class Parameters(baselines.Policy.Parameters):
        part: float = 1.0

    def decide(self, report):
        return Allocation(np.full(report.rate.shape, self.parameters.part / self.scenario.users))


def rewards(decide, seeds, **overrides):
    """Each episode's mean reward, by a plain loop."""
    env, means = CellEnv("TimeSharing", frames=10, users=3, **overrides), []
    for seed in seeds:
        env.reset(seed=seed)
        means.append(np.mean([env.step(decide(env))[1] for _ in range(10)]))
    return np.array(means)


def test_without_fading_equal_shares_earn_what_the_formula_says():
    sweep = {"users": np.array([2, 4]), "cell.power_w": [1, 10]}
    results = bench("TimeSharing", equal, episodes=2, sweep=sweep, channel={"fading": "none"}, **SMALL)
    assert [tuple(row.sweep.values()) for row in results] == [(2, 1), (2, 10), (4, 1), (4, 10)]
    for row in results:
        users, power_w = row.sweep.values()
        rate = np.log2(1 + power_w * 10 ** ((15 - 8.2) / 10))
        assert row.mean == pytest.approx(users * np.log1p(rate / users / 0.1), rel=1e-6)
        assert row.metrics["throughput_bps"] == pytest.approx(rate, rel=1e-6)
    assert results.row("equal", sweep={"users": 4, "cell.power_w": 1}) is results[2]
    with pytest.raises(KeyError, match="4 such rows"):
        results["equal"]


def test_mean_score_and_difference_come_from_the_same_episodes():
    (row,) = bench("TimeSharing", equal, episodes=12, seed=5, **SMALL)
    own = rewards(lambda env: equal(env.report), range(5, 17))
    best = rewards(lambda env: baselines.make("gradient", env).allocate(env.report), range(5, 17))
    floor = bench("TimeSharing", "random", episodes=12, seed=5, **SMALL)["random"]
    assert row.episodes.reward == pytest.approx(own)
    assert row.ci_low < row.mean == pytest.approx(own.mean())
    assert row.difference == pytest.approx((own - best).mean())
    assert row.score == pytest.approx((own.mean() - floor.mean) / (best.mean() - floor.mean))
    assert floor.score == 0
    low, high = stats.ttest_rel(own, best).confidence_interval()
    assert row.difference_high - row.difference_low == pytest.approx(high - low, rel=0.05)


def test_every_form_of_one_policy_gives_the_same_row():
    class Constant:
        def predict(self, observations, deterministic):
            return np.zeros((len(observations), 3), np.float32), None

    scenario = load_scenario("TimeSharing", frames=10, users=3)
    forms = {"function": equal, "class": Equal, "instance": Equal(scenario), "model": Constant()}
    results = bench("TimeSharing", forms, episodes=2, **SMALL)
    assert [row.policy for row in results] == list(forms)
    expected = rewards(lambda env: equal(env.report), range(2)).mean()
    assert [row.mean for row in results] == pytest.approx([expected] * 4)
    assert results.settings.command is None


def test_parameters_reach_a_baseline_and_a_users_class():
    (row,) = bench("TimeSharing", "pf:fairness=3", episodes=2, **SMALL)
    expected = rewards(lambda env: baselines.make("pf", env, fairness=3).allocate(env.report), range(2))
    assert row.episodes.reward == pytest.approx(expected)
    (row,) = bench("TimeSharing", Equal, episodes=2, baselines={"Equal": {"part": 0.5}}, **SMALL)
    assert row.metrics["resource_use"] == pytest.approx(0.5)


def test_a_users_name_for_a_policy_does_not_move_the_score():
    plain, renamed = (bench("TimeSharing", {name: equal}, episodes=3, **SMALL)[0] for name in ("a", "random"))
    assert plain.score == renamed.score != 0


def test_two_policies_or_scenarios_of_one_name_are_told_apart():
    scenarios = [load_scenario("TimeSharing", link={"gap_db": gap}) for gap in (0, 9)]
    policies = [lambda report: equal(report), lambda report: Allocation(0 * report.rate), "pf", "pf"]
    results = bench(scenarios, policies, episodes=1, **SMALL)
    assert list(results.by_title()) == ["TimeSharing", "TimeSharing (2)"]
    assert [row.policy for row in results] == ["<lambda>", "<lambda> (2)", "pf"] * 2
    assert results[1].mean == 0 < results[3].mean < results[0].mean


def test_a_function_meets_one_episode_after_another():
    frames = [0]

    def counting(report):
        assert report.frame == frames[0] % 10
        frames[0] += 1
        return equal(report)

    assert not bench("TimeSharing", counting, episodes=3, **SMALL).failures


def test_a_policy_that_raises_is_reported_with_its_first_seed_and_the_others_are_kept():
    class Fussy(Equal):
        def reset(self, seeds):
            if {13, 21} & set(seeds):
                raise RuntimeError("unlucky")

    results = bench("TimeSharing", [Fussy, "pf"], episodes=25, **SMALL)
    assert [row.policy for row in results] == ["pf"]
    (failure,) = results.failures
    assert str(failure).startswith("Fussy failed on TimeSharing, seed 13: RuntimeError: unlucky (test_run.py")
    assert 'raise RuntimeError("unlucky")' in failure.traceback
    assert str(failure) in str(results)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda report: report.rate, "must return an rrm_env.Allocation, not ndarray"),
        (lambda report: Allocation(np.ones(3)), "shape (3,), but (users, subchannels) is (3, 1)"),
        (lambda report: Allocation(np.ones((3, 1))), "subchannel 0"),
    ],
)
def test_a_wrong_decision_is_a_failure_that_names_the_cause(function, message):
    assert message in bench("TimeSharing", function, episodes=1, **SMALL).failures[0].message


def test_a_policy_is_left_out_only_where_it_does_not_fit():
    policy = Equal(load_scenario("TimeSharing", users=2))
    results = bench("TimeSharing", policy, episodes=1, sweep={"users": [2, 4]}, **SMALL)
    assert [row.sweep for row in results] == [{"users": 2}]
    assert "users=4: Equal is left out" in results.notes[0]
    with pytest.raises(ValueError, match=r"was made for \(users, subchannels\) = \(2, 1\)"):
        bench("TimeSharing", policy, **SMALL)


def test_what_cannot_be_pickled_runs_here_and_is_refused_elsewhere():
    lock = threading.Lock()

    def locked(report):
        with lock:
            return equal(report)

    assert len(bench("TimeSharing", locked, episodes=1, **SMALL)) == 1
    with pytest.raises(ValueError, match="locked cannot be sent to a worker"):
        bench("TimeSharing", locked, jobs=2, **SMALL)


def test_the_users_class_and_random_state_are_left_as_they_were():
    decide, state = Equal.decide, np.random.get_state()[1].copy()  # noqa: NPY002
    bench("TimeSharing", Equal, episodes=1, **SMALL)
    assert Equal.decide is decide
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_the_bound_is_averaged_and_paired(monkeypatch):
    monkeypatch.setattr(baselines, "bound", lambda _, seeds: 100.0 + np.array(seeds))
    (row,) = bench("TimeSharing", "pf", episodes=15, **{**SMALL, "bound": True})
    assert row.bound == pytest.approx(107)
    assert row.gap_low < row.gap == pytest.approx(107 - row.mean)
    assert bench("TimeSharing", "pf", episodes=1, **SMALL)[0].bound is None


def test_rewards_near_the_end_of_floating_point_stay_finite():
    utility = {"kind": "alpha", "alpha": 100}
    results = bench("TimeSharing", ["max-rate", "round-robin"], episodes=12, utility=utility, **SMALL)
    starved, fair = json.loads(results.to_json())
    assert starved["mean"] == pytest.approx(2 * 1e297 / -99)  # two users get nothing, and the offset is 1e-3
    assert fair["ci_low"] <= fair["mean"] <= fair["ci_high"]
    assert "-2.020e+295" in str(results)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": 3}, "3 is not a policy"),
        ({"policies": []}, "no policy was given"),
        ({"sweep": {"users": 3}}, "must be a list of values"),
        ({"sweep": ["users"]}, "sweep must map keys"),
        ({"sweep": {"users": range(1, 41), "frames": range(1, 41)}}, "1,600 points"),
        ({"episodes": 10**9}, "at most 100,000"),
        ({"seed": 2**40}, "seed must be"),
    ],
)
def test_a_mistake_is_refused_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        bench("TimeSharing", **arguments, **SMALL)
