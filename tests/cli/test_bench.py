"""`rrm bench` and `rrm leaderboard`, as a user types them."""

import io
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import own
import pytest
from stable_baselines3 import PPO

from rrm_env import CellEnv, baselines, load_scenario
from rrm_env.cli import main
from rrm_env.study import bench, load_results
from rrm_env.study.report import gallery

SMALL = "--set frames=10 --set reference=gradient --episodes 3 --no-bound"
MINE = """
import rrm_env
print("hello")
def first(report):
    print("thinking")
    share = 0 * report.rate
    share[0] = 1
    return rrm_env.Allocation(share)
def broken(report):
    return {}["key"]
"""


@pytest.fixture
def rrm(tmp_path, monkeypatch, capsys):
    """Run a line in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(gallery, "gallery", lambda results: [])

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line.removeprefix("rrm ")))
        return ended.value.code, *capsys.readouterr()

    yield run
    sys.modules.pop("my_scheduler", None)


def test_json_is_one_object_for_each_scenario_and_policy(rrm):
    status, out, err = rrm(f"bench TimeSharing Deadline -p pf -p gradient --json {SMALL}")
    rows = json.loads(out, parse_constant=pytest.fail)
    assert status == 0
    assert [(row["scenario"], row["policy"]) for row in rows] == [
        (scenario, policy) for scenario in ("TimeSharing", "Deadline") for policy in ("pf", "gradient")
    ]
    assert all(row["ci_low"] < row["mean"] < row["ci_high"] and row["bound"] is None for row in rows)
    assert rows[1]["score"] == rows[3]["score"] == 1
    assert "delay_mean_s" in rows[2]["metrics"]
    assert "100%" in err


def test_the_paper_scenario_has_its_own_reference_and_a_bound_that_it_meets(rrm):
    best, other = json.loads(rrm("bench TimeSharing -p ts -p pf --set frames=10 --episodes 3 --json")[1])
    assert best["score"] == 1
    assert best["bound"] == pytest.approx(best["mean"], rel=1e-5)  # ts is optimal here
    assert other["gap"] == pytest.approx(other["bound"] - other["mean"])
    assert other["gap_low"] > 0


def test_without_policies_the_table_has_every_baseline_that_fits(rrm, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    status, out, _ = rrm(f"bench StaleCSI {SMALL}")
    assert status == 0
    shown = [line.split()[0] for line in out.split("\n\n")[1].splitlines()[2:]]
    assert shown == baselines.names(load_scenario("StaleCSI"))
    assert all(heading in out for heading in ("Score", "Decision µs", "Satisfied %", "BLER %"))
    assert max(map(len, out.splitlines()[1:])) <= 80


@pytest.mark.parametrize("source", ["my_scheduler", "my_scheduler.py"])
def test_a_users_function_runs_and_its_faults_and_prints_stay_out_of_the_json(rrm, source):
    Path("my_scheduler.py").write_text(MINE)
    status, out, err = rrm(f"bench TimeSharing -p {source}:first -p {source}:broken --seed 4 --json {SMALL}")
    (row,) = json.loads(out)
    assert row["metrics"]["jain"] == pytest.approx(1 / 16)
    assert status == 1
    assert f"{source}:broken failed on TimeSharing, seed 4: KeyError: 'key' (my_scheduler.py, line 10)" in err
    assert "Traceback" not in err


def test_a_reference_that_does_not_fit_leaves_the_score_null_and_says_why(rrm):
    status, out, err = rrm(f"bench TimeSharing -p pf --json {SMALL} --set reference=edf")
    assert status == 0
    assert json.loads(out)[0]["score"] is None
    assert "no score" in err
    assert "edf does not fit TimeSharing" in err


def test_the_trace_options_reach_the_reader(rrm):
    Path("log.csv").write_text("when,a,b\n0,5,100\n1,5,100\n")
    options = "--trace-column b --trace-unit linear --trace-time-column none --trace-period 2"
    line = f"bench TimeSharing -p max-rate --trace log.csv {options} --set link.gap_db=0 --json {SMALL}"
    steady, faded = (json.loads(rrm(line + more)[1])[0]["metrics"] for more in ("", " --trace-fading"))
    assert steady["throughput_bps"] == pytest.approx(np.log2(101))
    assert faded["throughput_bps"] > np.log2(101) + 1  # the best of 16 Rayleigh channels is 5 dB up


def test_the_saved_command_repeats_the_results(rrm):
    Path("a log.csv").write_text("snr_db\n3\n9\n20\n")
    sweep = "--sweep users=2,3 --sweep 'channel.distance_m=[10, 20],[30,40]' --set name='A \"cell\"'"
    _, out, _ = rrm(f"bench TimeSharing -p pf:fairness=2 --trace 'a log.csv' {sweep} --out r --json {SMALL}")
    first = json.loads(out)
    assert first[1]["sweep"] == {"users": 2, "channel.distance_m": [30, 40]}
    again = json.loads(rrm(load_results("r").settings.command + " --json")[1])
    assert [{**row, "decision_s": 0} for row in again] == [{**row, "decision_s": 0} for row in first]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("Dedline", "did you mean 'Deadline'"),
        ("missing.toml", "missing.toml"),
        ("TimeSharing -p pff", "unknown policy 'pff'; did you mean 'pf'"),
        ("TimeSharing -p edf", "edf does not fit TimeSharing"),
        ("TimeSharing -p pf:fairnes=2", "did you mean 'fairness'"),
        ("TimeSharing -p runs/none", "runs/none is not a run folder"),
        ("TimeSharing -p .", "not a run folder"),
        ("TimeSharing -p good.py", "name the function too"),
        ("TimeSharing -p good.py:rules", "did you mean 'rule'"),
        ("TimeSharing -p good.py:rule", "3 is not a policy"),
        ("TimeSharing -p bad.py:rule", "SyntaxError"),
        ("TimeSharing -p none.py:rule", "there is no file none.py"),
        ("TimeSharing -p no_such_module:rule", "No module named 'no_such_module'"),
        ("TimeSharing --set users", "key=value"),
        ("TimeSharing --set episodes=3", "unknown key 'episodes'"),
        ("TimeSharing --set cell.powr_w=1", "did you mean 'power_w'"),
        ("TimeSharing --sweep users=2,,3", "key=value,value"),
        ("TimeSharing --sweep users=2,2", "none twice"),
        ("TimeSharing --sweep users=2 --sweep users=3", "swept twice"),
        ("TimeSharing --sweep users=2,0", "users must be"),
        ("TimeSharing --episodes 0", "episodes must be"),
        ("TimeSharing --seed -1", "seed must be"),
        ("TimeSharing --jobs 0", "jobs must be"),
        ("TimeSharing --jobs 2 --cluster never-dialled", "give only one"),
        ("TimeSharing --trace none.csv", "none.csv"),
        ("TimeSharing --trace-unit db", "give --trace FILE"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(rrm, words, message):
    Path("good.py").write_text("rule = 3")
    Path("bad.py").write_text("def rule(:")
    status, out, err = rrm(f"bench {words} --out r")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert not Path("r").exists()


def test_a_missing_extra_is_named(rrm, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = rrm(f"bench TimeSharing -p pf --cluster never-dialled {SMALL}")
    assert status == 1
    assert "pip install '.[cluster]'" in err


def test_the_leaderboard_ranks_policies_and_its_commands_repeat_it(rrm):
    assert rrm(f"leaderboard StaleCSI Churn --out docs/page.md {SMALL}")[0] == 0
    page = Path("docs/page.md").read_text(encoding="utf-8")
    whole, _, churn = re.findall("```sh\n(.*)\n```", page)
    rows = sorted(json.loads(rrm(f"{churn} --json")[1]), key=lambda row: -row["mean"])
    table = re.findall(r"^\| (\S+) \| (\S+) \[", page.partition("## Churn")[2], re.MULTILINE)
    means = {row["policy"]: row["mean"] for row in rows}
    assert sorted(name for name, _ in table) == sorted(means)
    assert [means[name] for name, _ in table] == pytest.approx(list(means.values()), rel=1e-8)
    assert [float(mean) for _, mean in table] == pytest.approx([row["mean"] for row in rows], rel=5e-3)
    assert re.search(r"resuming: (\d+) of \1 ", rrm(whole)[2])
    assert Path("docs/page.md").read_text(encoding="utf-8") == page


def test_the_leaderboard_can_play_more_episodes_where_there_are_queues(rrm):
    assert rrm(f"leaderboard Churn TimeSharing --out page.md --queue-episodes 4 {SMALL}")[0] == 0
    page = Path("page.md").read_text(encoding="utf-8")
    whole, *each = re.findall("```sh\n(.*)\n```", page)
    assert [re.findall(r"bench (\w+) --episodes (\d)", one) for one in each] == [
        [("Churn", "4")],
        [("TimeSharing", "3")],
    ]
    assert re.findall(r"(\d) episodes from seed", page) == ["4", "3"]
    assert rrm(whole)[0] == 0
    assert Path("page.md").read_text(encoding="utf-8") == page


def test_a_users_functions_are_named_with_set(rrm):
    shutil.copy(own.__file__, "pieces.py")
    words = "--set penalty=pieces.py:delay_cost --set groups.video.traffic.model=pieces.py:bursts"
    words += """ --set 'features=["queue", "pieces.py:slack"]' --set frames=10"""
    settings = {"penalty": own.delay_cost, "groups": {"video": {"traffic": own.bursts}}, "frames": 10}
    status, out, err = rrm(f"bench Deadline -p pf --episodes 2 --json {words}")
    assert status == 0, err
    assert (
        json.loads(out)[0]["mean"] == bench("Deadline", "pf", episodes=2, quiet=True, **settings)["pf"].mean
    )
    assert rrm(f"record Deadline -p pf --episodes 1 --out a.npz {words}")[0] == 0
    assert np.load("a.npz")["observations"].shape[-1] == 2 * load_scenario("Deadline").users


def test_a_saved_model_is_a_policy(rrm):
    model = PPO("MlpPolicy", CellEnv("Deadline"), seed=50)
    model.save("model.zip")
    (row,) = json.loads(rrm(f"bench Deadline -p model.zip --json {SMALL}")[1])
    assert row["mean"] == bench("Deadline", model, frames=10, episodes=3, quiet=True)["PPO"].mean


@pytest.mark.parametrize("encoding", ["gbk", "ascii", "cp1252"])
def test_the_table_prints_in_any_encoding(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    with pytest.raises(SystemExit, match="0"):
        main(f"bench Deadline -p pf {SMALL}".split())
    stream.flush()
    assert re.search(r"Decision [uµm]s", stream.buffer.getvalue().decode(encoding))


def test_ctrl_c_gives_the_command_that_goes_on(rrm):
    Path("slow.py").write_text(
        "import os\n"
        "def act(observation):\n"
        "    if os.path.exists('interrupt'):\n"
        "        raise KeyboardInterrupt\n"
        "    return [0.0] * 16\n"
    )
    Path("interrupt").touch()
    line = f"rrm bench Deadline -p pf -p slow.py:act {SMALL}"
    assert "with --out DIR" in rrm(line)[2]
    status, _, err = rrm(f"{line} --out 'my results'")
    assert status == 130
    assert err.endswith(f"To go on, run: {line} --out 'my results'\n")
    Path("interrupt").unlink()
    status, _, err = rrm(err.rpartition("run: ")[2])
    assert status == 0
    assert "resuming: " in err
