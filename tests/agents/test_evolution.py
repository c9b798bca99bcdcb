import csv

import pytest

from rrm_env import baselines, load_scenario, seeds
from rrm_env.agents import load_agent, train
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.study import run_episodes


def curve(folder):
    return list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))


def test_evolution_alone_really_learns(tmp_path):
    """An untrained network shares equally. Half the way from there to the optimum must be learned."""
    scenario = load_scenario("TimeSharing", users=6, frames=8, channel={"snr_db": 5}, utility={"scale": 1.0})
    settings = {"evolution": {"generations": 60, "pairs": 32, "noise": 0.5, "step": 1}, "validations": 3}
    agent = train(scenario, tmp_path, steps=0, settings=settings)
    equal, learned, best = (
        run_episodes(scenario, policy, range(200)).reward.mean()
        for policy in (
            baselines.make("round-robin", scenario),
            agent.policy(scenario),
            baselines.make("ts", scenario),
        )
    )
    assert (learned - equal) / (best - equal) > 0.5


@pytest.mark.parametrize(
    ("algo", "kind", "action"),
    [("ppo", "mlp", "weights"), ("sac", "shared", "weights"), ("ppo", "shared", "assignment")],
)
def test_an_interrupted_evolution_resumes_and_keeps_its_best(tmp_path, tiny, algo, kind, action):
    scenario = load_scenario("Deadline", users=4, frames=12, cell={"subchannels": 3}, action=action)
    settings = tiny | {"network": {"kind": kind}, "evolution": {"generations": 4, "pairs": 3, "noise": 1}}

    def interrupt(done, total, point):
        if point.stage == "evolution":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(scenario, tmp_path, steps=0, algo=algo, settings=settings, progress=interrupt)
    train(scenario, tmp_path, resume=True)
    rows = curve(tmp_path)
    assert [int(row["frames"]) for row in rows] == [generations * 2 * 3 * 12 for generations in (0, 2, 4)]
    earned = run_episodes(
        scenario, load_agent(tmp_path).policy(scenario), seeds.for_validation(2)
    ).reward.mean()
    assert earned == pytest.approx(max(float(row["reward"]) for row in rows))


def test_asking_for_steps_replaces_the_built_in_evolution():
    def plan(**changes):
        recipe = load_recipe(load_scenario("Deadline"), None, {"imitate": "pf", **changes})
        return recipe.steps, recipe.evolution.generations

    assert plan() == (0, 100)
    assert plan(steps=500) == (500, 0)
    assert plan(steps=500, evolution={"generations": 3}) == (500, 3)
