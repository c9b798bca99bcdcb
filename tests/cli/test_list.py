"""`rrm list`, and what every verb shares."""

import subprocess
import sys

import pytest

from rrm_env import SCENARIOS, baselines
from rrm_env.cli import main


def first_words(capsys, *arguments):
    with pytest.raises(SystemExit, match="0"):
        main(["list", *arguments])
    return [
        [line.split()[0] for line in part.splitlines()[2:]] for part in capsys.readouterr().out.split("\n\n")
    ]


def test_every_scenario_and_policy_has_one_line(capsys):
    assert first_words(capsys) == [list(SCENARIOS), baselines.names()]


def test_with_a_scenario_only_what_fits_it_is_listed(capsys):
    scenarios, policies = first_words(capsys, "TimeSharing")
    assert scenarios == ["TimeSharing"]
    assert "pf" in policies
    assert "edf" not in policies


@pytest.mark.parametrize("arguments", ["'--help'", "'list'"])
def test_help_and_list_load_no_heavy_library(arguments):
    script = (
        f"import sys\nfrom rrm_env.cli import main\ntry: main([{arguments}])\n"
        "finally: print('loaded', [m for m in ('torch', 'matplotlib', 'distributed') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("loaded []\n")


def test_the_baselines_are_listed_from_the_simplest_on():
    names = baselines.names()
    landmarks = ["random", "pf", "mlwdf", "slack", "equal-split", "wmmse", "ea", "dis", "ts", "learned"]
    assert sorted(landmarks, key=names.index) == landmarks
