"""The scripts in examples/ run, with few training steps."""

import runpy
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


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
