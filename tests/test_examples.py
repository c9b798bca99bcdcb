"""The scripts in examples/ run, with few training steps."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PRINTS = {
    "dqn": "dqn",
    "slicing": "margin-split",
    "energy": "just-in-time",
    "mobility": "Load balance under mlb",
    "multi_cell": "Cell-edge throughput with 19 sites",
    "supersuit_ppo": "ppo",
    "offline_rl": "offline",
    "training_loop": "ours",
    "imitation": "clone",
    "own_scheduler": "DelayAwarePF",
    "own_reward_and_feature": "ppo",
    "logs": "channels.csv ue=2: 500 samples, 0.01 s apart",
    "external_cell": "Real-time users",
}
SHORT = {
    "STEPS": 1000,
    "UPDATES": 33,
    "CELLS, ROLLOUT, MINIBATCH": "1, 32, 512",
    "EPISODES": 2,
    "RECORDED": 3,
}


def test_every_example_is_run_here_and_is_in_the_manual():
    scripts = {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert scripts == {*PRINTS, "stock_ppo", "stock_algorithms", "missing_inputs"}
    manual = (ROOT / "docs/examples.md").read_text()
    assert [name for name in scripts if f"examples/{name}.py" not in manual] == []


@pytest.mark.parametrize("name", PRINTS)
def test_an_example_runs_and_prints_its_result(name, tmp_path, monkeypatch, capsys):
    script = (ROOT / f"examples/{name}.py").read_text()
    for constant, value in SHORT.items():
        script = re.sub(rf"^{constant} = .*", f"{constant} = {value}", script, flags=re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    exec(compile(script, name, "exec"), {"__name__": "example"})
    printed = capsys.readouterr().out
    assert re.search(rf"^{re.escape(PRINTS[name])}", printed, re.MULTILINE)
    assert " failed" not in printed


def test_the_stock_script_has_ten_lines_and_is_the_manuals(capsys):
    script = (ROOT / "examples/stock_ppo.py").read_text()
    assert len(script.splitlines()) <= 10
    assert script in (ROOT / "docs/training.md").read_text()
    short = script.replace("15_000_000", "1").replace('"slack"})', '"slack"}, episodes=2, frames=20)')
    exec(short, {})
    assert "ppo" in capsys.readouterr().out


def test_the_table_of_stock_algorithms_has_a_row_for_each(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--seeds", "1", "--episodes", "1", "--part", "0.002"])
    runpy.run_path(str(ROOT / "examples/stock_algorithms.py"), run_name="__main__")
    rows = [line.split("|")[1:3] for line in capsys.readouterr().out.splitlines()[2:]]
    published = (ROOT / "docs/results.md").read_text()
    assert len(rows) == 10
    assert all("|".join(row) in published for row in rows)


def test_the_table_of_missing_inputs_has_a_row_for_each(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "--episodes", "2", "--frames", "3", "--jobs", "1"])
    runpy.run_path(str(ROOT / "examples/missing_inputs.py"), run_name="__main__")
    labels = [line.split("|")[1] for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(labels) == 16
    assert [label for label in labels if f"|{label}|" not in (ROOT / "docs/outside.md").read_text()] == []
