"""The manual's examples run, and its links and tables match the package."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from rrm_env import SCENARIOS, CellEnv, __version__, baselines
from rrm_env.baselines import registry
from rrm_env.cli import app
from rrm_env.scenario.network import Handover
from rrm_env.tasks.mobility.observer import CELL_FEATURES, USER_FEATURES
from rrm_env.tasks.power.features import NEIGHBOUR_FEATURES, OWN_FEATURES, PRICING_FEATURES
from rrm_env.tasks.scheduling.features import FEATURES
from rrm_env.tasks.slicing.features import SLICE_FEATURES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_POLICIES", dict(registry._POLICIES))
    names = {"__name__": "example"}
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    for block, shown in re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE):
        exec(compile(block, str(page), "exec"), names)
        printed = capsys.readouterr().out
        if shown:  # on another processor, a near tie can change an episode a little
            assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
            numbers = [[float(one) for one in NUMBER.findall(text)] for text in (printed, shown)]
            assert numbers[0] == pytest.approx(numbers[1], rel=0.05)


def test_every_command_shown_has_real_flags():
    verbs = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True) for line in lines if line.startswith(("rrm ", ".venv/bin/rrm "))
    ]
    assert {words[1] for words in commands} <= set(verbs)
    for _, verb, *words in commands:
        flags = {flag for option in verbs[verb].params for flag in (*option.opts, *option.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= flags, (verb, words)


@each_page
def test_links_lead_somewhere(page):
    """Sphinx checks the links in the site. The Markdown files are also read as they are."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings}


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenarios_row_and_section_are_true(name):
    env, text = CellEnv(name), (ROOT / "docs/scenarios.md").read_text()
    one = env.scenario
    size = f"{one.users} \N{MULTIPLICATION SIGN} {one.cell.subchannels}"
    row = re.search(rf"^\| \[`{name}`\].*", text, re.MULTILINE)[0]
    assert row.endswith(f"| {size} | {one.frames} | `{one.action}` | `{one.reference}` |")
    section = text.split(f"\n### {name}\n")[1].split("\n#")[0]
    features = ", ".join(f"`{feature}`" for feature in env.feature_names)
    space = env.action_space
    if hasattr(space, "nvec"):  # whose own text lists every number
        space = f"`MultiDiscrete` of {len(space.nvec)} choices among {space.nvec[0]}"
    facts = [space, env.observation_space, f"{one.frames} frames", f"(`{one.action}`)", features]
    assert [fact for fact in facts if str(fact) not in " ".join(section.split())] == []
    named = re.findall(r"`([\w-]+)`", section.split("**Baselines.**")[1])
    assert named[0] == one.reference
    assert set(named) <= set(baselines.names(env))


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_headline_scores_are_the_leaderboards(page):
    leaderboard = (ROOT / "docs/leaderboard.md").read_text()
    quoted = re.findall(
        r"^\| `(\w+)` \| `([\w-]+)` \| ([\d.]+ \[.*?\]) \|", (ROOT / page).read_text(), re.MULTILINE
    )
    assert len(quoted) == 8
    for name, reference, score in quoted:
        section = leaderboard.split(f"\n## {name}\n")[1]
        assert re.search(r"reference ([\w-]+),", section)[1] == reference
        assert re.search(r"^\| learned \| .*? \| (.*?) \|", section, re.MULTILINE)[1] == score


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"{{{__version__}}}" in (ROOT / "docs/citing.md").read_text()


def test_every_feature_and_baseline_is_described():
    for page, features in (("environment", FEATURES), ("slicing", SLICE_FEATURES)):
        text = (ROOT / f"docs/{page}.md").read_text()
        assert [
            name for name, one in features.items() if f"| `{name}` | {one.definition} |" not in text
        ] == []
    text = (ROOT / "docs/interference.md").read_text()
    of_subchannels = (
        OWN_FEATURES | PRICING_FEATURES | {f"{name}_1": one for name, one in NEIGHBOUR_FEATURES.items()}
    )
    assert [name for name, one in of_subchannels.items() if f"| `{name}` | {one} |" not in text] == []
    text = (ROOT / "docs/mobility.md").read_text()
    of_mobility = [name for name in (*USER_FEATURES, *CELL_FEATURES) if name[-1] not in "12"]
    assert [name for name in (*of_mobility, *Handover.model_fields) if f"`{name}`" not in text] == []
    text = (ROOT / "docs/baselines.md").read_text()
    assert [name for name in baselines.names() if f"`{name}`" not in text] == []
