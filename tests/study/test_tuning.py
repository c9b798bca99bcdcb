import tomllib

import numpy as np
import pytest

from rrm_env import baselines, load_scenario, seeds
from rrm_env.baselines.registry import policy_class
from rrm_env.study import bench, tuning


def test_tuning_finds_the_exponent_that_theory_gives(monkeypatch):
    """The gradient of an alpha-fair utility is throughput^-alpha, so at alpha = 3 PF's 1 is too low."""
    scenario = load_scenario("Fairness", users=5, frames=300, cell={"subchannels": 8, "power": "equal"},
                             utility={"alpha": 3}, reward="equivalent")  # fmt: skip
    used, run = set(), tuning.run_episodes
    monkeypatch.setattr(
        tuning, "run_episodes", lambda s, p, episodes: used.update(episodes) or run(s, p, episodes)
    )
    best, worst = tuning.tune(scenario, ["max-rate", "pf"], episodes=8, trials=15)
    assert (best.name, worst.name) == ("pf", "max-rate")
    assert 2 < best.parameters["fairness"] < 5
    assert best.reward > best.default_reward
    assert used <= set(seeds.for_validation(1000))
    tuned = load_scenario(scenario, **tomllib.loads(tuning.as_toml([best, worst], "a command")))
    assert baselines.make(tuned.reference, tuned).parameters.fairness == best.parameters["fairness"]


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn", "Energy"])
def test_every_tunable_baseline_ships_tuned(name):
    scenario = load_scenario(name)
    assert set(scenario.baselines) == {one for one in baselines.names(scenario) if policy_class(one).tunable}
    assert scenario.reference == next(iter(scenario.baselines))


def test_the_search_climbs_a_noisy_staircase(monkeypatch):
    """Steps 0.25 wide rise to fairness = 3, and each set of episodes is luckier by far more than a step."""

    def reward(scenario, name, parameters, episodes):
        stairs = -abs(round(4 * parameters.get("fairness", 1)) - 12) / 4
        return stairs + 10 * np.random.default_rng(episodes[0]).normal()

    monkeypatch.setattr(tuning, "_reward", reward)
    (tuned,) = tuning.tune(load_scenario("TimeSharing"), ["pf"], trials=40)
    assert tuned.parameters["fairness"] == pytest.approx(3, abs=0.25)


def test_keep_ranks_the_other_baselines_with_the_parameters_that_they_have():
    scenario = load_scenario("Deadline", frames=20, users=4)
    results = {one.name: one for one in tuning.tune(scenario, ["qos"], episodes=1, trials=1, keep=True)}
    assert results.keys() == scenario.baselines.keys()
    assert all(results[name].parameters == scenario.baselines[name] for name in results.keys() - {"qos"})


def test_each_listed_value_gets_a_search_of_its_own(monkeypatch):
    """Deep sleep is the worst at the default threshold, and the best at its own."""

    def reward(scenario, name, parameters, episodes):
        best, height = {"micro": (1, 0), "light": (1, 1), "deep": (5, 2)}[parameters.get("depth", "light")]
        return height - np.log(parameters.get("threshold", 1) / best) ** 2

    monkeypatch.setattr(tuning, "_reward", reward)
    (tuned,) = tuning.tune(load_scenario("Energy"), ["n-policy"])
    assert tuned.parameters == {"depth": "deep", "threshold": pytest.approx(5, rel=0.2)}


def test_a_benchmark_can_tune_at_each_price_and_draws_energy_against_delay(tmp_path):
    """Every packet costs utility while it waits. So sleep is useless if energy is free, and pays if not."""
    user = {"traffic": {"kind": "poisson", "rate_bps": 2e4}, "utility": {"of": "moving", "unit_bps": 1e3}}
    scenario = load_scenario("Energy", groups=[user], frames=200, decision_frames=10, reference="always-on")
    results = bench(
        scenario, "n-policy", episodes=4, sweep={"energy.price": [0, 10]}, tune=True, out=tmp_path, quiet=True
    )
    free, costly = (one["baselines"]["n-policy"] for one in results.settings.scenarios.values())
    assert (free["depth"], costly["depth"]) == ("micro", "deep")
    assert results[1].metrics["energy"] < results[0].metrics["energy"] / 2
    assert len(list((tmp_path / "figures").glob("*energy-trade-off-by-energy*price.pdf"))) == 1


@pytest.mark.parametrize(("own", "kept"), [(9e5, True), (9e4, False)])
def test_tuning_for_a_benchmark_never_weakens_a_baseline(monkeypatch, own, kept):
    """The search finds a low hill, and cannot find the narrow peak far away."""

    def reward(scenario, name, parameters, episodes):
        threshold = baselines.make(name, scenario, **parameters).parameters.threshold
        return 1.0 if threshold == 9e5 else -(np.log(threshold / 3) ** 2)

    monkeypatch.setattr(tuning, "_reward", reward)
    scenario = load_scenario("Energy", reference="always-on", baselines={"n-policy": {"threshold": own}})
    threshold = tuning.with_tuned_baselines(scenario, ["n-policy"], 1).baselines["n-policy"]["threshold"]
    assert threshold == (own if kept else pytest.approx(3, rel=0.2))
