"""The rules of `docs/architecture.md` that import-linter does not check."""

import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

from rrm_env import __version__
from rrm_env.tasks.base.task import tasks

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("rrm_env", cache_dir=None)


def test_no_modules_import_each_other_however_indirectly(graph):
    imports = [
        (one, other) for one in graph.modules for other in graph.find_modules_directly_imported_by(one)
    ]
    assert len(imports) > 1000
    assert [pair for pair in imports if graph.chain_exists(*reversed(pair))] == []


def test_only_the_registration_and_released_names_import_a_tasks_folder(graph):
    outside = {
        importer
        for task in tasks()
        for module in graph.find_descendants(f"rrm_env.tasks.{task.name}")
        for importer in graph.find_modules_that_directly_import(module)
        # Any task may build on scheduling.
        if not importer.startswith(
            "rrm_env.tasks." if task.name == "scheduling" else f"rrm_env.tasks.{task.name}."
        )
    }
    released = {"scenario.scenario", "scenario.users", "cell.report", "baselines.bases.slicing"}
    assert outside == {"rrm_env", *(f"rrm_env.{name}" for name in released)}


@pytest.mark.parametrize("module", [task.baselines for task in tasks() if task.baselines])
def test_a_worker_can_import_a_tasks_baselines_first(module):
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)


def test_the_version_heads_the_changelog_and_is_newer_than_every_earlier_one():
    versions = re.findall(r"^## (\d+\.\d+\.\d+)", (ROOT / "docs/changelog.md").read_text(), re.MULTILINE)
    numbers = [tuple(map(int, version.split("."))) for version in versions]
    assert versions[0] == __version__
    assert numbers == sorted(set(numbers), reverse=True)
    assert __version__ not in (ROOT / "tests/released/versions.txt").read_text().split()
