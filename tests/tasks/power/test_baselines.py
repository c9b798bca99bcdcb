import itertools

import numpy as np
import pytest
from grid import sinr, true_gains, wrapped_distances
from scipy.optimize import Bounds, LinearConstraint, milp

from rrm_env import CellEnv, baselines, load_scenario
from rrm_env.study.episodes import run_episodes
from rrm_env.tasks.power.baselines import REUSE_PLANS
from rrm_env.world.hexagons import site_positions


def after_pf(frames, **overrides):
    env = CellEnv("MultiCell", **overrides)
    env.reset(seed=0)
    for _ in range(frames):
        env.step(np.zeros(env.action_space.shape))
    return env


@pytest.mark.parametrize("sites", [7, 19])
def test_no_reuse_plan_has_fewer_adjacent_sites_on_one_third(sites):
    pairs = np.argwhere(np.triu(np.isclose(wrapped_distances(site_positions(sites), sites), 1)))
    plan, size = np.array(list(REUSE_PLANS[sites]), int), 3 * sites + len(pairs)
    # Whether site i has third c, and then whether each pair shares one
    one_each, shares = np.zeros((sites, size)), np.zeros((len(pairs), 3, size))
    one_each[:, : 3 * sites] = np.eye(sites).repeat(3, axis=1)
    for (index, (i, j)), c in itertools.product(enumerate(pairs), range(3)):
        shares[index, c, [3 * i + c, 3 * j + c, 3 * sites + index]] = 1, 1, -1
    lowest = np.eye(size)[0]  # site 0 has third 0, because the thirds are alike
    limits = [LinearConstraint(one_each, 1, 1), LinearConstraint(shares.reshape(-1, size), ub=1)]
    best = milp(np.arange(size) >= 3 * sites, constraints=limits, integrality=1, bounds=Bounds(lowest, 1))
    assert (plan[pairs[:, 0]] == plan[pairs[:, 1]]).sum() == round(best.fun) == {7: 5, 19: 7}[sites]


@pytest.mark.parametrize(
    ("name", "parameters", "high_w", "low_w"), [("reuse-3", {}, 10, 0), ("sfr", {"ratio": 0.125}, 8, 1)]
)
def test_reuse_sends_its_pattern_and_schedules_by_proportional_fairness(name, parameters, high_w, low_w):
    env = after_pf(30)
    report = env.report
    allocation = baselines.make(name, env, **parameters).allocate(report)
    watts = np.where(np.array([0, 0, 0, 1, 1, 2, 2])[:, None] == np.arange(12) % 3, high_w, low_w)
    metric = np.log1p(report.snr * watts[:, None] / 10**0.3) / report.throughput[..., None]
    assert (allocation.share * allocation.power).sum(axis=1) == pytest.approx(watts)
    assert (allocation.share.argmax(axis=1) == metric.argmax(axis=1)).all()


def test_more_effort_never_lowers_the_weighted_rate_of_wmmse():
    env = after_pf(100)
    report, objectives = env.report, []
    for name, parameters in [
        ("pf", {}),
        *(("wmmse", {"schedules": count, "rounds": 3}) for count in range(1, 12)),
    ]:
        allocation = baselines.make(name, env, **parameters).allocate(report)
        power = 40 / 12 if allocation.power is None else allocation.power
        received = sinr(true_gains(report), (allocation.share * power).sum(axis=1), power)
        objectives.append(
            (allocation.share * np.log1p(received / 10**0.3) / report.throughput[..., None]).sum()
        )
    assert (np.diff(objectives) > 0).all()


def test_wmmse_clearly_beats_uncoordinated_pf():
    scenario = load_scenario("MultiCell", frames=250)
    pf, wmmse = (run_episodes(scenario, baselines.make(name, scenario), range(3)) for name in ("pf", "wmmse"))
    assert (wmmse.reward - pf.reward).min() > 70 * np.log(1.05)  # 5% more for the geometric mean user
    assert (wmmse.metrics["throughput_p5_bps"] > pf.metrics["throughput_p5_bps"]).all()


def test_a_one_cell_scheduler_decides_for_each_site_from_its_report_alone():
    env = CellEnv("Deadline", sites=7)
    env.reset(seed=0)
    policy = baselines.make("mlwdf", env)
    for _ in range(10):
        report = env.report
        allocation = policy.allocate(report)
        assert all(
            (policy.allocate(report.of_cell(site)).share == allocation.share[site]).all() for site in range(7)
        )
        env.step(allocation)


def test_coordination_needs_a_whole_network():
    with pytest.raises(ValueError, match="it needs several sites"):
        baselines.make("wmmse", "Fairness")
    with pytest.raises(ValueError, match="it needs full buffers"):
        baselines.make("wmmse", load_scenario("MultiCell", traffic="poisson"))
    with pytest.raises(ValueError, match="at least three subchannels"):
        baselines.make("sfr", load_scenario("MultiCell", cell={"subchannels": 2}))
    with pytest.raises(ValueError, match="the report of all the sites"):
        baselines.make("reuse-3", "MultiCell").allocate(after_pf(0).report.of_cell(0))
    with pytest.raises(ValueError, match="made for 7 sites, but the report has 19"):
        baselines.make("reuse-3", "MultiCell").allocate(after_pf(0, sites=19).report)
