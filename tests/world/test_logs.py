"""What the reader assumed is shown once, and is stored with the results."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
from toys import make

from rrm_env import PacketTrace, agents, baselines, read_traces, study
from rrm_env.cli import main

FILLED = "filled 1 missing value"


@pytest.fixture
def keys(tmp_path, request):
    """Overrides with a channel log of two users and a packet log. No other test has shown their notes."""
    channels, packets = (tmp_path / f"{request.node.name}-{kind}.csv" for kind in ("channels", "packets"))
    channels.write_text("time_s,ue,snr_db\n0,1,5\n0,2,9\n1,1,-\n1,2,-\n2,1,7\n2,2,8\n")
    packets.write_text("time_s,size\n0,100\n0.01,200\n")
    return {"frames": 5, "trace": str(channels), "groups": {"video": {"traffic": {"files": [str(packets)]}}}}


@pytest.fixture
def warned():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: "\n".join(str(one.message) for one in caught)


def test_an_environment_warns_once(keys, warned):
    for _ in range(2):
        baselines.make("slack", make("Deadline", **keys))
    assert (warned().count(FILLED), warned().count("read as bytes")) == (1, 1)


def test_so_it_does_of_traces_that_were_read_before(keys, warned):
    make("Deadline", trace=read_traces(keys["trace"]))
    assert warned().count(FILLED) == 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_bench_prints_them_once_and_stores_them(keys, warned, tmp_path, capfd, jobs):
    study.bench("Deadline", "pf", episodes=1, sweep={"load": [1, 2]}, jobs=jobs, out=tmp_path / "out", **keys)
    for text in (capfd.readouterr().err + warned(), " ".join(study.load_results(tmp_path / "out").notes)):
        assert (text.count(FILLED), text.count("read as bytes")) == (1, 1)


def test_training_shows_them_once_and_stores_them(keys, warned, tmp_path):
    settings = {"cells": 2, "rollout": 4, "batch": 8, "validations": 1, "validation_episodes": 1}
    agents.train("Deadline", tmp_path / "run", steps=8, settings=settings, **keys)
    for text in (warned(), " ".join(json.loads((tmp_path / "run/agent.json").read_text())["log_notes"])):
        assert (text.count(FILLED), text.count("read as bytes")) == (1, 1)


def test_a_command_prints_them_once(keys, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(
            [
                "record",
                "Deadline",
                "--set=frames=5",
                "--trace",
                keys["trace"],
                "--out",
                str(tmp_path / "a.npz"),
            ]
        )
    assert capsys.readouterr().err.count(FILLED) == 1


def test_flows_that_do_not_fit_the_scenario_are_pointed_out(warned):
    """The cell has 7.2 million symbols a second."""
    slow, fast = (
        PacketTrace(np.arange(9) / 1e3, np.full(9, bits), name) for bits, name in ((7e4, "a"), (8e4, "b"))
    )
    make("Deadline", groups={"video": {"users": 2, "traffic": {"files": [slow, fast, slow]}}})
    assert warned().splitlines() == [
        "the group video replays only the first 2 of 3 flows",
        "b: its mean rate is 80 Mbit/s, more than the whole cell could carry",
    ]


def test_the_reader_is_imported_only_when_a_log_is_read():
    script = (
        "import sys, rrm_env.cli, rrm_env.study\n"
        "rrm_env.study.bench('Deadline', 'pf', episodes=1, frames=2, trace=rrm_env.Trace([9]))\n"
        "assert 'rrm_env.traces' not in sys.modules\n"
        "assert rrm_env.read_packets.__module__ in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
