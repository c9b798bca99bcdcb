"""ns-3 as a simulator, against its published throughputs and against our own link."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rrm_env import Allocation, CellEnv, baselines, load_scenario, ns3_env, study
from rrm_env.cli import main
from rrm_env.study.validation import page
from rrm_env.study.validation.cases import PUBLISHED, full_buffers

pytestmark = pytest.mark.usefixtures("ns3")

STILL = {"fading": "none", "profile": "flat", "speed_mps": 0, "shadowing_db": 0, "distance_m": [150, 150]}


def play(env, name, seed=0):
    policy, _ = baselines.make(name, env), env.reset(seed=seed)
    reports, infos = [], []
    for _ in range(env.scenario.frames):
        reports.append(env.report)
        infos.append(env.step(policy.allocate(reports[-1]))[4])
    return reports, infos


def column(infos, name):
    return np.array([info[name] for info in infos])


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: f"{case.theirs}-{case.users}-{case.distance_m}")
def test_it_gives_the_throughputs_that_ns3_publishes(case):
    scenario = load_scenario(case.scenario(), frames=600)
    episodes = study.run_episodes(scenario, baselines.make(case.theirs, scenario), [0], simulator="ns3")
    # Headers, the first two frames and each user's last packet, which is unfinished, do not count here.
    assert 0.96 * case.cell_bps < episodes.metrics["throughput_bps"][0] <= case.cell_bps


def test_it_has_the_spaces_packets_and_cqis_of_our_own_simulator():
    ours, theirs = CellEnv("LTE", frames=150), ns3_env("LTE", frames=150)
    assert (ours.action_space, ours.observation_space) == (theirs.action_space, theirs.observation_space)
    (own_reports, own_infos), (reports, infos) = play(ours, "pf", 3), play(theirs, "pf", 3)
    np.testing.assert_array_equal(column(infos, "arrived_bits"), column(own_infos, "arrived_bits"))
    # A user reports in the even or in the odd frames. Those in step with ours must have our very CQIs.
    same = np.mean([a.snr == b.snr for a, b in zip(own_reports[10:], reports[10:], strict=True)], axis=(0, 2))
    assert (same > 0.995).sum() >= 4
    assert same.min() > 0.7


@pytest.mark.parametrize("block_mcs", ["mean", "lowest"])
def test_without_chance_both_deliver_each_packet_in_the_same_frame(block_mcs):
    # Each packet needs several frames, and many miss their deadline and leave a rest in RLC.
    traffic = {"kind": "poisson", "rate_bps": 1e6, "packet_bits": 8000, "deadline_s": 0.012}
    overrides = {
        "groups": [{"name": "one", "users": 1, "traffic": traffic}],
        "cell": {"subchannels": 6, "subchannel_hz": 180e3, "power_w": 2},
        "link": {"errors": False, "block_mcs": block_mcs},
        "channel": STILL,
        "frames": 400,
    }
    (_, ours), (_, theirs) = (play(make("LTE", **overrides), "pf") for make in (CellEnv, ns3_env))
    assert 0.05 < ours[-1]["metrics"]["loss"] < 0.9
    for name in ("served_bits", "dropped_bits"):
        assert (column(ours, name) == column(theirs, name)).mean() > 0.98  # RLC's length fields can delay one


def test_a_failed_block_takes_its_subchannels_again_seven_frames_later():
    env = ns3_env(full_buffers(1, frames=60, channel=STILL))
    env.reset(seed=0)
    env.step(Allocation([np.arange(16) < 3], offset_db=[6]))
    taken = []
    for _ in range(9):
        taken.append(np.flatnonzero(~env.report.free).tolist())
        assert env.report.queue[0] == (0 if taken[-1] else np.inf)
        env.step(Allocation(np.zeros((1, 16))))
    assert taken == [[]] * 6 + [[0, 1, 2]] + [[]] * 2


def test_throughput_and_bler_agree_with_fading():
    scenario = full_buffers(5, frames=600)
    ours, theirs = (
        study.run_episodes(scenario, baselines.make("pf", scenario), range(4), one).metrics
        for one in ("rrm", "ns3")
    )
    assert ours["throughput_bps"].mean() == pytest.approx(theirs["throughput_bps"].mean(), rel=0.03)
    assert ours["bler"].mean() == pytest.approx(theirs["bler"].mean(), abs=0.03)


def test_the_outer_loop_steers_ns3s_bler_to_its_target():
    scenario = full_buffers(3, link={"olla_step_db": 0.5, "target_bler": 0.25})
    episodes = study.run_episodes(scenario, baselines.make("pf", scenario), [0], "ns3")
    assert episodes.metrics["bler"][0] == pytest.approx(0.25, abs=0.02)


def test_a_wideband_report_has_one_cqi_near_ours():
    overrides = {"frames": 60, "feedback": {"wideband": True}}
    ours, theirs = (
        np.array([one.rate for one in play(make("LTE", **overrides), "pf")[0]]) for make in (CellEnv, ns3_env)
    )
    assert (np.ptp(theirs, axis=2) == 0).all()
    assert theirs.mean() == pytest.approx(ours.mean(), rel=0.2)  # ns-3 finds its wideband CQI in another way


def test_the_shipped_agent_beats_pf_and_ns3s_own_schedulers():
    scenario = load_scenario("LTE", frames=500)
    rewards = {
        name: study.run_episodes(scenario, baselines.make(name, scenario), [0, 1], "ns3").reward.mean()
        for name in ("learned", "pf", "ns3:pf", "ns3:rr", "ns3:pss", "ns3:cqa")
    }
    assert max(rewards, key=rewards.get) == "learned"
    assert len(set(rewards.values())) == 6


def test_gymnasiums_checker_passes_and_a_seed_repeats():
    with ns3_env("LTE", frames=20, users=4) as env:
        check_env(env, skip_render_check=True)
        first, again, other = (column(play(env, "slack", seed)[1], "served_bits") for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    "overrides",
    [
        {"action": "assignment"},
        {"action": "user", "decision_frames": 4},
        {"randomize": {"users": [2, 5]}},
        {"users": 70},
        *(
            {"cell": {"subchannels": n, "subchannel_hz": size * 180e3}}
            for n, size in ((7, 2), (18, 4), (25, 4))
        ),
    ],
)
def test_other_actions_users_and_carriers(overrides):
    with ns3_env("LTE", frames=40, render_mode="rgb_array", **overrides) as env:
        env.reset(seed=0)
        env.action_space.seed(0)
        steps = [env.step(env.action_space.sample()) for _ in range(env.scenario.steps)]
        assert env.render().shape == (480, 720, 3)
    assert steps[-1][3]
    assert steps[-1][4]["metrics"]["throughput_bps"] > 1e5
    assert all(env.observation_space.contains(step[0]) for step in steps)


def test_ns3s_schedulers_play_whole_episodes_and_only_in_ns3():
    env = ns3_env("LTE", frames=5, users=4)
    theirs, ours = baselines.make("ns3:pf", env), baselines.make("pf", env)
    env.reset(seed=0)
    env.step(ours.allocate(env.report))
    with pytest.raises(ValueError, match="cannot take over"):
        env.step(theirs.allocate(env.report))
    env.reset(seed=0)
    env.step(theirs.allocate(env.report))
    with pytest.raises(ValueError, match="must also finish it"):
        env.step(ours.allocate(env.report))


def test_bench_plays_any_kind_of_policy_and_records_the_simulator(tmp_path, capsys):
    words = ["bench", "LTE", "-p", "pf", "-p", "ns3:pss:guarantee=2", "--episodes", "2", "--set", "frames=30"]
    for simulator in ("ns3", "ns3"):
        with pytest.raises(SystemExit, match="0"):
            main([*words, "--simulator", simulator, "--out", str(tmp_path), "--json"])
    printed = capsys.readouterr()
    assert "resuming: 10 of 10" in printed.err
    settings = json.loads((tmp_path / "results.json").read_text())["settings"]
    assert "--simulator ns3" in settings["command"]
    assert settings["versions"]["ns-3"].startswith("3.")

    def act(observation):
        return observation.reshape(16, -1)[:, 0]

    policies = {
        "pf": "pf",
        "plain": study.Agent(act),
        "wrapped": study.Agent(act, wrap=gym.wrappers.ClipAction),
    }
    theirs, ours = (
        study.bench("LTE", policies, episodes=2, frames=30, simulator=one, out=tmp_path, quiet=True)
        for one in ("ns3", "rrm")
    )
    assert theirs[1].mean == theirs[2].mean != ours[2].mean
    with ns3_env("LTE", frames=30) as env:
        assert theirs[0].episodes.reward[1] == pytest.approx(
            column(play(env, "pf", 1)[1], "utility").sum() / 30
        )


def test_the_command_writes_the_validation_page(tmp_path, monkeypatch):
    def short(source, **overrides):
        return load_scenario(source, **overrides | {"frames": 12})

    monkeypatch.setattr(page, "load_scenario", short)
    monkeypatch.setattr(page, "full_buffers", lambda: full_buffers(frames=12))
    monkeypatch.setattr(page, "PUBLISHED", PUBLISHED[1:2])
    monkeypatch.setattr("rrm_env.study.benchmark.run.save_results", lambda *_: None)  # its figures take long
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["validate", "--episodes", "2"])
    text = (tmp_path / "validation.md").read_text()
    for row in (
        "| learned | calibrated |",
        "| max-rate | independent |",
        "| ns3:cqa | ns-3 |",
        "| 4800 | 11.064 | 11.0",
    ):
        assert row in text
