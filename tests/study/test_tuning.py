import tomllib

import pytest

from rrm_env import baselines, load_scenario, seeds
from rrm_env.baselines.registry import policy_class
from rrm_env.study import tuning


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


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn"])
def test_every_tunable_baseline_ships_tuned(name):
    scenario = load_scenario(name)
    assert set(scenario.baselines) == {one for one in baselines.names(scenario) if policy_class(one).tunable}
    assert scenario.reference == next(iter(scenario.baselines))
