"""The wheel, built from the sdist, works from a folder that has its own `agents/` and `baselines/`."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import rrm_env

ROOT = Path(__file__).parent.parent
MAPPED = ("agents", "baselines", "configs")
SKIPPED = shutil.ignore_patterns("__pycache__")


def source_files():
    """Each file of the package, by its path once installed."""
    files = {}
    for folder, home in [("rrm_env", Path("rrm_env")), *((name, Path("rrm_env", name)) for name in MAPPED)]:
        for where, _, names in os.walk(ROOT / folder):
            paths = [Path(where, name) for name in names if "__pycache__" not in where]
            files |= {(home / path.relative_to(ROOT / folder)).as_posix(): path for path in paths}
    return files


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    tree = tmp_path_factory.mktemp("tree")
    for folder in ("rrm_env", *MAPPED):
        shutil.copytree(ROOT / folder, tree / folder, symlinks=True, ignore=SKIPPED)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tree)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation"], cwd=tree, check=True, capture_output=True
    )
    return next((tree / "dist").glob("*.whl"))


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert names == set(source_files())
    assert wheel.name.split("-")[1] == rrm_env.__version__


def test_the_installed_wheel_trains_and_benchmarks_outside_the_checkout(wheel, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel]
    subprocess.run(install, check=True, capture_output=True)
    for name in MAPPED:
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("raise RuntimeError('this belongs to the user')")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=work, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run("-c", "import rrm_env.baselines as b; print(b.__file__)").startswith(str(site))
    small = ["TimeSharing", "--set", "frames=5"]
    run("-m", "rrm_env", "train", *small, "--steps", "64", "--with", "cells=2", "--out", "runs/a")
    rows = json.loads(
        run("-m", "rrm_env", "bench", *small, "-p", "learned", "-p", "runs/a", "--no-bound", "--json")
    )
    assert rows[0]["policy"] == "learned"
    assert rows[0]["score"] > max(0.9, rows[1]["score"])
