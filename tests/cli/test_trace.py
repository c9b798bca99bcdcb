"""`rrm trace`, and logs of several users in the other verbs."""

import re
import shlex

import numpy as np
import pytest
from PIL import Image

from rrm_env.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, *capsys.readouterr()


@pytest.fixture
def log(tmp_path):
    rows = [f"{t},{ue},{'-' if (t, ue) == (2, 1) else 10**ue}" for t in range(0, 8, 2) for ue in range(4)]
    (tmp_path / "log.csv").write_text("\n".join(["time_ms,who,sinr_linear", *rows]))
    return tmp_path / "log.csv"


def test_it_shows_what_was_read(capsys, log, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    status, out, _ = run(capsys, "trace", log)
    assert status == 0
    for expected in ["4 users", "column 'sinr_linear'", "Unit:    linear SNR", "column 'time_ms'"]:
        assert expected in out
    assert re.search(r"\n3 who=3 +4 +1 +0.002 +0.008 +30.0 +30.0 +30.0\n", out)
    assert "- who=1: filled 1 missing value of 4" in out
    assert out.count("to tell users apart") == 1


def test_the_flags_in_its_hints_can_be_pasted(capsys, tmp_path):
    np.save(path := tmp_path / "log.npy", np.random.default_rng(0).normal(10, 5, (3, 400)))
    flags = []
    while (result := run(capsys, "trace", path, *flags))[0] and len(flags) < 8:
        flags += shlex.split(re.search(r"on the command line, (.*?)\)", result[2])[1])
    assert flags == ["--set", "trace.axes=user,time", "--trace-unit", "db"]
    assert "log.npy: 3 users" in result[1]


def test_the_plot(capsys, log, tmp_path):
    assert run(capsys, "trace", log, "--out", tmp_path / "new" / "plot.png")[0] == 0
    colours = {
        tuple(rgb)
        for rgb in np.asarray(Image.open(tmp_path / "new" / "plot.png").convert("RGB")).reshape(-1, 3)[::3]
    }
    assert {(0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00), (0x00, 0x9E, 0x73), (0xCC, 0x79, 0xA7)} <= colours


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--set", "trace.wher=a=1"], "did you mean 'trace.where'"), (["--out", "a.txt"], "png")],
)
def test_bad_flags(capsys, log, flags, message):
    status, out, err = run(capsys, "trace", log, *flags)
    assert (status, out) == (1, "")
    assert message in err


def test_a_benchmark_gives_a_note_on_many_users_once(capsys, log):
    flags = ["-p", "pf", "--episodes", 2, "--set", "frames=5", "--set", "users=4", "--no-bound"]
    status, _, err = run(capsys, "bench", "TimeSharing", "--trace", log, *flags)
    assert status == 0
    assert err.count("to tell users apart") == 1
    assert "likewise in 3 more traces" in err


def test_it_shows_the_flows_of_a_packet_log(capsys, tmp_path):
    rows = [f"{t / 100},{ue},{500 * ue + 100 * (t % 2)}" for t in range(100) for ue in (1, 2)]
    (path := tmp_path / "packets.csv").write_text("\n".join(["time_s,ue,bytes", *rows]))
    status, out, _ = run(capsys, "trace", path, "--out", tmp_path / "plot.png")
    assert status == 0
    assert [line.split() for line in out.splitlines()[4:6]] == [
        ["1", "100", "1", "0.44", "500", "550", "600"],
        ["2", "100", "1", "0.84", "1000", "1050", "1100"],
    ]
    assert Image.open(tmp_path / "plot.png").width > 500


def test_the_flags_in_the_hints_of_a_packet_log_can_be_pasted(capsys, tmp_path):
    (path := tmp_path / "packets.txt").write_text(
        "".join(f"{20 + t % 3} {-500 if t % 2 else 50}\n" for t in range(30))
    )
    assert "add --packets" in run(capsys, "trace", path)[2]
    flags = ["--packets"]
    while (result := run(capsys, "trace", path, *flags))[0] and len(flags) < 12:
        flags += shlex.split(re.search(r"command line, (.*?)\)", result[2])[1])
    assert result[1].splitlines()[4].split()[1::5] == ["15", "500"]
    assert "--set traffic.time_unit=ms" in " ".join(flags)
