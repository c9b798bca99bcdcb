"""What happens when ns-3 is missing, cannot carry a scenario, crashes, hangs, or loses its parent."""

import gc
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from rrm_env import CellEnv, baselines, load_scenario, ns3_env, study
from rrm_env.cli import main
from rrm_env.ns3 import build, child
from rrm_env.ns3.limits import carrier


def pid_of(env):
    return env._batch.simulator._child._process.pid


def ends(pid):
    """Whether a process is gone, or is a zombie, within five seconds."""
    for _ in range(100):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z":
                return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.05)
    return False


@pytest.fixture
def env(ns3):
    with ns3_env("LTE", users=4, frames=5) as env:
        env.reset(seed=0)
        yield env


@pytest.mark.parametrize("compiler", ["no-such-compiler", "echo"])
def test_without_ns3_one_message_says_how_to_install_it(compiler, monkeypatch, capsys):
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(RuntimeError, match=r"apt-get install g[+][+] libns3-dev"):
        ns3_env()
    for words in (["bench", "LTE", "--simulator", "ns3"], ["validate"]):
        with pytest.raises(SystemExit, match="1"):
            main(words)
        (line,) = capsys.readouterr().err.splitlines()
        assert "libns3-dev" in line


def test_a_failed_build_gives_the_compilers_first_error_and_leaves_no_file(ns3, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXXFLAGS", "-include missing.h")
    with pytest.raises(build.Ns3Error, match=r"tested with 3\.37.*missing\.h"):
        build.program()
    assert list((tmp_path / "rrm-env").iterdir()) == []


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"cell": {"frame_s": 5e-4}}, "cell.frame_s must be 0.001"),
        ({"cell": {"subchannels": 17}}, "cell.subchannels and cell.subchannel_hz must be one of 6 x 180"),
        ({"link": {"table": "cqi1"}}, "link.table must be 'lte'"),
        ({"link": {"block_mcs": "subchannel"}}, "link.block_mcs"),
        ({"link": {"air_delay_frames": 1}}, "link.air_delay_frames must be 2"),
        ({"feedback": {"period_frames": 10}}, "feedback.period_frames"),
        ({"groups": {"voice": {"stay": {}}}}, "groups.voice.stay"),
        ({"groups": {"gaming": {"traffic": {"packet_bits": 30}}}}, "groups.gaming.traffic.packet_bits"),
        ({"action": "slices"}, "action must be"),
        ({"users": 300}, "users must be at most"),
    ],
)
def test_a_scenario_is_refused_by_the_key_at_fault(overrides, key):
    with pytest.raises(ValueError, match=f"ns-3 cannot carry LTE: {key}"):
        ns3_env("LTE", **overrides)


def test_other_scenarios_are_pointed_to_lte():
    assert carrier(load_scenario("LTE")) == (50, 3)
    with pytest.raises(ValueError, match="start from the scenario LTE"):
        study.bench("Deadline", "pf", simulator="ns3")
    with pytest.raises(ValueError, match="did you mean 'ns3'"):
        study.bench("LTE", "pf", simulator="ns-3")


def test_ns3s_schedulers_are_refused_in_our_simulator():
    env = CellEnv("LTE")
    policy, _ = baselines.make("ns3:pf", env), env.reset(seed=0)
    for use in (
        lambda: study.bench("LTE", "ns3:pf"),
        lambda: env.step(policy.allocate(env.report)),
        lambda: policy.act(env),
    ):
        with pytest.raises(ValueError, match="ns3:pf decides inside ns-3"):
            use()
    assert "ns3:pf" not in baselines.names("LTE")


def test_a_crash_is_named_and_a_reset_recovers(env):
    os.kill(pid_of(env), signal.SIGSEGV)
    with pytest.raises(build.Ns3Error, match="ns-3 was killed by SIGSEGV"):
        env.step(np.zeros(4))
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(4))
    env.reset(seed=0)
    env.step(np.zeros(4))


def test_an_abort_shows_what_ns3_said(ns3):
    process = child.Child([str(build.program()), "--ns3::NoSuchClass::Value=1"])
    with pytest.raises(build.Ns3Error, match="NoSuchClass"):
        process.read(1)


def test_a_hung_child_is_stopped(env, monkeypatch):
    monkeypatch.setattr(child, "PATIENCE_S", 0.2)
    os.kill(pid := pid_of(env), signal.SIGSTOP)
    with pytest.raises(build.Ns3Error, match=r"did not answer for 0\.2 s"):
        env.step(np.zeros(4))
    assert ends(pid)


def test_a_bad_action_changes_nothing(env):
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.full(4, np.nan))
    env.step(np.zeros(4))


def test_the_child_ends_with_its_episode_a_reset_close_or_the_environment(ns3):
    env = ns3_env("LTE", users=4, frames=1)
    for end in (lambda env: env.step(np.zeros(4)), lambda env: env.reset(), lambda env: env.close()):
        env.reset()
        pid = pid_of(env)
        end(env)
        assert ends(pid)
    env.reset()
    pid = pid_of(env)
    del env
    gc.collect()
    assert ends(pid)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_child_does_not_outlive_its_parent(ns3, how):
    # A fork keeps the pipes open, so the child cannot tell from them that its parent has gone.
    script = """
import os, signal, time, rrm_env
signal.signal(signal.SIGINT, signal.default_int_handler)
env = rrm_env.ns3_env(users=4, frames=10**6)
env.reset(seed=0)
if not (fork := os.fork()):
    time.sleep(30)
    os._exit(0)
print(env._batch.simulator._child._process.pid, fork, flush=True)
while True:
    env.step(env.action_space.sample())
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        pid, fork = map(int, parent.stdout.readline().split())
        try:
            parent.send_signal(how)
            assert parent.wait(20) != 0
            assert ends(pid)
        finally:
            os.kill(fork, signal.SIGKILL)
