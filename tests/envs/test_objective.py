"""The cost of constrained RL, and penalties that read SLA violations or give each user's part."""

import gymnasium as gym
import numpy as np
import pytest
from toys import everything, make, sampler, started, steady

import rrm_env
from rrm_env import Allocation, Split, agents, load_scenario, study
from rrm_env.agents.recipes.layers import load_recipe
from rrm_env.cli import main

HALVES = Allocation([[0.5], [0.5], [0.0]])
PACKETS = {"kind": "periodic", "period_s": 0.2, "packet_bits": 10, "deadline_s": 1.0}


def with_targets(**overrides):
    """The band carries 100 bits a frame. The two users of a need 40 each, and that of b has no target."""
    groups = [{"name": "a", "users": 2, "utility": {"target": 40}}, {"name": "b"}]
    return steady(100, groups=groups, **{"frames": 4, **overrides})


def dropped_kbits(info, report):
    return info["dropped_bits"] / 1e3


def test_the_cost_of_sla_violations_is_the_fraction_of_the_users_with_a_target_that_miss_it():
    env = started(with_targets(cost="sla_violations"))
    shares = [0.5, 0.5, 0], [0.7, 0.3, 0], [0, 0, 1], [0.4, 0.1, 0.5]
    infos = [env.step(Allocation(np.c_[share]))[4] for share in map(np.array, shares)]
    assert [info["cost"] for info in infos] == [0, 0.5, 1, 0.5]
    assert infos[-1]["metrics"]["cost"] == 0.5


def test_an_empty_ue_slot_neither_meets_nor_misses_its_target():
    env = make("Slicing", cost="sla_violations", decision_frames=1, frames=400, stay={"away_s": 0.2})
    env.reset(seed=0)
    expected, costs = [], []
    for _ in range(400):
        present = env.report.active.sum()
        info = env.step(Split([0.1, 0.1, 0.1]))[4]
        expected.append((info["utility"] < 0).sum() / present)
        costs.append(info["cost"])
    assert costs == pytest.approx(expected)
    assert 0 < np.mean(costs) < 1


@pytest.mark.parametrize("frames", [1, 2])
def test_the_cost_of_loss_is_the_packets_lost_in_a_frame(frames):
    """Five packets of 10 bits arrive in each frame, and 25 bits carry two of them whole."""
    env = started(steady(25, traffic=PACKETS, cost="loss", frames=6, decision_frames=frames))
    for _ in range(2):
        infos = [env.step(np.zeros(1))[4] for _ in range(6 // frames)]
        assert [info["cost"] for info in infos] == [3] * (6 // frames)
        assert infos[-1]["metrics"]["cost"] == 3
        env.reset()


def test_the_cost_of_power_is_the_watts_sent():
    env = started(steady(100, cell={"power_w": 8.0}, cost="power"))
    assert [env.step(Allocation([[share]]))[4]["cost"] for share in (1, 0.25, 0)] == [8, 2, 0]


@pytest.mark.parametrize("cost", ["loss", "power", dropped_kbits])
def test_a_cost_changes_nothing_else(cost):
    plain, costly = (make("Deadline", frames=60, **keys) for keys in ({}, {"cost": cost}))
    act = sampler(plain)
    plain.reset(seed=1), costly.reset(seed=1)
    for _ in range(60):
        action = act(plain)
        *ours, info = costly.step(action)
        *theirs, plain_info = plain.step(action)
        np.testing.assert_equal(ours, theirs)
        assert info.keys() - plain_info.keys() == {"cost"}
    assert "cost" not in plain_info["metrics"]
    assert plain._batch._is_plain


@pytest.mark.parametrize("by_user", [False, True])
def test_a_function_gives_the_cost_of_the_cell_or_of_each_user(by_user):
    def served(info, report):
        return info["served_bits"] / 4 if by_user else info["served_bits"].sum(axis=1) / 4

    assert started(with_targets(cost=served)).step(HALVES)[4]["cost"] == 25


def test_every_environment_has_the_cost():
    """At full power, each site sends its whole budget."""
    keys, watts = {"cost": "power", "frames": 2, "cell": {"power_w": 7.0}}, pytest.approx(7.0)
    full = np.ones(7 * 12)
    env = make("MultiCell", **keys)
    env.reset(seed=0)
    assert env.step(full)[4]["cost"] == watts
    vector = gym.make_vec("rrm_env/MultiCell-v0", 2, **keys)
    vector.reset(seed=0)
    info = vector.step([full, -full])[4]
    assert info["cost"] == pytest.approx([7, 0])
    assert info["_cost"].all()
    sites = rrm_env.parallel_env("MultiCell", **keys)
    sites.reset(seed=0)
    infos = sites.step({name: full[:12] * (1 if name == "site_2" else -1) for name in sites.agents})[4]
    assert [info["cost"] for info in infos.values()] == pytest.approx([0, 0, 7, 0, 0, 0, 0])
    cells = agents.CellVecEnv("MultiCell", 2, **keys)
    cells.reset()
    assert [info["cost"] for info in cells.step(np.array([full, -full]))[3]] == pytest.approx([7, 0])
    of_rows, expected = np.c_[np.repeat([1.0, -1.0], [12, 156])], np.repeat([7, 0], [12, 156])
    rows = agents.make_training_env("MultiCell", 2, **keys)
    rows.reset()
    assert [info["cost"] for info in rows.step(of_rows)[3]] == pytest.approx(expected)
    rows = agents.PerUserEnv("MultiCell", 2, **keys)
    rows.reset()
    assert rows.step(of_rows)[4]["cost"] == pytest.approx(expected)


def test_a_recording_keeps_the_costs(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = steady(25, traffic=PACKETS, cost="loss", frames=4)
    agents.record(scenario, tmp_path / "a.npz", policy="pf", episodes=2, minari_id="rrm/cost-v0")
    assert agents.load_demonstrations(tmp_path / "a.npz")["costs"].tolist() == [[3] * 4] * 2
    assert minari.load_dataset("rrm/cost-v0")[0].infos["cost"].tolist() == [0, 3, 3, 3, 3]


def test_bench_shows_the_cost_beside_the_reward(tmp_path):
    scenario = steady(25, traffic=PACKETS, cost="loss", frames=4, reference="pf")
    study.bench(scenario, ["pf"], episodes=3, out=tmp_path, quiet=True)
    results = study.load_results(tmp_path)
    assert results["pf"].metrics["cost"] == 3
    heading, _, row = results.table().splitlines()[2:5]
    assert heading.split("  ")[0] == "Policy"
    assert heading.index("Reward per frame") < heading.index("Cost per frame")
    assert "3.000 [3.000, 3.000]" in row
    assert results.table().count("Cost per frame") == 1
    assert "Cost per frame" in (tmp_path / "report.html").read_text()


def test_the_command_line_takes_a_cost_function(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("def two(info, report):\n    return 2 + 0 * info['power_w']\n")
    keys = ["--set", "frames=3", "--set", f"cost={tmp_path}/mine.py:two"]
    with pytest.raises(SystemExit):
        main(["bench", "Deadline", "-p", "pf", "--episodes", "2", *keys])
    assert "2.000 [2.000, 2.000]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "cost", "message"),
    [
        ("Deadline", "sla_violations", "needs a group with a utility.target"),
        ("TimeSharing", "loss", "every user has a full buffer"),
        ("Deadline", "los", "did you mean 'loss'"),
    ],
)
def test_a_cost_that_has_nothing_to_measure_is_refused(name, cost, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(name, cost=cost)


@pytest.mark.parametrize("action", ["slices", "weights"])
def test_a_penalty_reads_each_groups_sla_violations_in_the_frame(action):
    scenario = with_targets(action=action, penalty=lambda info, report: info["sla_violations"] @ [10, 1000])
    env = started(scenario)
    assert env.step(Allocation([[0.7], [0.3], [0.0]]))[4]["penalty"] == 5
    _, reward, *_, info = env.step(HALVES)
    assert (reward, info["penalty"]) == (0, 0)


def test_a_penalty_on_the_cost_is_a_lagrangian():
    env = started(steady(100, cell={"power_w": 8.0}, cost="power", penalty=lambda info, _: 3 * info["cost"]))
    assert env.step(everything(env))[1] == 100 - 3 * 8


@pytest.mark.parametrize("frames", [1, 4])
def test_each_users_part_of_a_penalty_comes_off_its_own_reward(frames):
    parts, keys = np.arange(16.0), {"frames": 8, "decision_frames": frames}
    plain = agents.PerUserEnv("Deadline", 2, **keys)
    costly = agents.PerUserEnv("Deadline", 2, penalty=lambda info, _: parts + 0 * info["utility"], **keys)
    plain.reset(seed=0), costly.reset(seed=0)
    (_, before, *_, info), (_, after, *_, costly_info) = (
        env.step(np.zeros((32, 1))) for env in (plain, costly)
    )
    assert info["cell_reward"] - costly_info["cell_reward"] == pytest.approx(np.full(32, parts.sum()))
    # The rewards have a fixed scale, which user 1 shows.
    assert (before - after) / (before - after)[1] == pytest.approx(np.tile(parts, 2), abs=1e-2)
    assert before[1] > after[1]


def test_training_uses_per_user_rewards_only_if_the_penalty_is_given_for_each_user():
    def of_cell(info, report):
        return dropped_kbits(info, report).sum(axis=1)

    assert load_recipe(load_scenario("Deadline", penalty=dropped_kbits), None, {}).signal == "priced"
    assert load_recipe(load_scenario("Deadline", penalty=of_cell), None, {}).signal != "priced"
    with pytest.raises(ValueError, match=r"each user's part, as \(cells, K\)"):
        agents.make_training_env("Deadline", penalty=of_cell)
    with pytest.raises(ValueError, match="those of the subchannels"):
        agents.make_training_env("MultiCell", penalty=dropped_kbits)
