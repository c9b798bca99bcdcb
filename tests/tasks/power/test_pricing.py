"""Interference pricing against a plain calculation from the true gains."""

import itertools

import numpy as np
import pytest
from grid import sinr, true_gains

from rrm_env import CellEnv, baselines, load_scenario
from rrm_env.cell.report import site_state
from rrm_env.study.episodes import run_episodes
from rrm_env.tasks.power.features import PRICING_FEATURES
from rrm_env.tasks.power.pricing import LEVELS

# Without a Doppler shift, the reported gains are the true ones.
STILL = {"users": 4, "cell": {"subchannels": 3}, "channel": {"doppler_hz": 0.0}}
EQUAL_W, GAP = 40 / 3, 10**0.3


def after_random_powers(seed, **overrides):
    env, rng = CellEnv("MultiCell", **STILL, **overrides), np.random.default_rng(seed)
    env.reset(seed=seed)
    for _ in range(20):
        observation = env.step(rng.uniform(-0.8, 0.3, env.action_space.shape))[0]
    return env, observation


def values(report, watts):
    """(sites, N) the largest rate over average throughput among each site's users, at these powers."""
    rates = np.log2(1 + sinr(true_gains(report), watts, watts[:, None]) / GAP)
    return (rates / (report.throughput[..., None] + 1)).max(axis=1)


def values_at_levels(report, site):
    """The site's candidate powers, (levels, N), and every site's values at each, (levels, sites, N)."""
    last = site_state(report).sent_w
    levels = np.vstack([np.outer(LEVELS, np.full(3, EQUAL_W)), last[site]])
    return levels, np.array(
        [values(report, np.where(np.arange(7)[:, None] == site, one, last)) for one in levels]
    )


def watts_of(allocation):
    return (allocation.share * allocation.power).sum(axis=1)


@pytest.mark.parametrize(("seed", "price"), [(0, 1.0), (1, 1.0), (2, 0.4), (3, 0.0)])
def test_no_levels_that_spend_no_more_serve_the_network_better(seed, price):
    env, _ = after_random_powers(seed)
    report = env.report
    chosen = watts_of(baselines.make("pricing", env, step=1.0, price=price).allocate(report))
    for site in range(7):
        levels, of_sites = values_at_levels(report, site)
        net = price * of_sites.sum(axis=1) + (1 - price) * of_sites[:, site]
        choices = np.array(list(itertools.product(range(len(levels)), repeat=3)))
        spent, worth = (table[choices, np.arange(3)].sum(axis=1) for table in (levels, net))
        own = np.abs(levels[choices, np.arange(3)] - chosen[site]).sum(axis=1).argmin()
        assert spent[own] == pytest.approx(chosen[site].sum())
        assert spent[own] <= 40 + 1e-6
        # Where the budget does not bind, the choice is the best of all.
        limit = np.inf if spent[worth.argmax()] <= 40 else spent[own] + 1e-9
        assert worth[own] == pytest.approx(worth[spent <= limit].max(), rel=1e-4)


def test_a_site_goes_a_part_of_the_way_in_amplitude_and_its_action_does_the_same():
    env, _ = after_random_powers(0)
    last, policy = site_state(env.report).sent_w, baselines.make("pricing", env, step=0.25)
    best = watts_of(baselines.make("pricing", env, step=1.0).allocate(env.report))
    expected = (0.75 * np.sqrt(last) + 0.25 * np.sqrt(best)) ** 2
    assert watts_of(policy.allocate(env.report)) == pytest.approx(expected)
    assert env.step(policy.act(env))[4]["subchannel_power_w"] == pytest.approx(expected, rel=1e-5)


def test_a_subchannel_that_is_best_left_silent_becomes_idle():
    env, _ = after_random_powers(0)
    policy = baselines.make("pricing", env)
    sent_w = np.array([env.step(policy.allocate(env.report))[4]["subchannel_power_w"] for _ in range(50)])
    assert (sent_w == 0).any()
    assert sent_w[sent_w > 0].min() >= 1e-3 * EQUAL_W


def test_an_agent_can_observe_all_that_pricing_acts_on():
    env, observation = after_random_powers(1, features=list(PRICING_FEATURES))
    report, (price, response, gain) = env.report, observation.reshape(7, 3, 3).transpose(2, 0, 1)
    best = watts_of(baselines.make("pricing", env, step=1.0, price=1.0).allocate(report))
    assert EQUAL_W * (1 + response) ** 2 == pytest.approx(best, abs=1e-4)
    checked = 0
    for site in range(7):
        levels, of_sites = values_at_levels(report, site)
        silent, equal = of_sites[0], of_sites[LEVELS.tolist().index(1)]
        lost = np.delete(silent - equal, site, axis=0).sum(axis=0)
        assert price[site] == pytest.approx(lost / (lost + equal[site].mean()), abs=1e-3)
        if levels[of_sites.sum(axis=1).argmax(axis=0), range(3)].sum() < 40:  # the budget has no price
            gained = of_sites.sum(axis=1).max(axis=0) - of_sites[-1].sum(axis=0)
            assert gain[site] == pytest.approx(gained / (gained + equal[site].mean()), abs=1e-3)
            checked += 1
    assert checked


@pytest.mark.parametrize("sites", [7, 19])
def test_it_recovers_most_of_the_gain_of_wmmse_and_more_rounds_recover_more(sites):
    scenario = load_scenario("MultiCell", frames=150, sites=sites)
    pf, wmmse, one, three = (
        run_episodes(scenario, baselines.make(name, scenario, **parameters), [0]).reward[0]
        for name, parameters in [("pf", {}), ("wmmse", {}), ("pricing", {}), ("pricing", {"rounds": 3})]
    )
    assert 0.82 < (one - pf) / (wmmse - pf) < (three - pf) / (wmmse - pf)


def test_prices_also_help_on_a_link_with_a_table():
    scenario = load_scenario("MultiCell", frames=150, link={"kind": "table", "table": "cqi1"})
    priced, selfish = (
        run_episodes(scenario, baselines.make("pricing", scenario, price=price), [0, 1]) for price in (1, 0)
    )
    assert (priced.reward > selfish.reward).all()
