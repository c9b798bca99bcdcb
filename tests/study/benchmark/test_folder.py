"""The result folder: its files, reading it back, and what a rerun may reuse."""

import csv
import html
import json
import re
import sys

import numpy as np
import pytest

from rrm_env import Allocation, Trace, baselines
from rrm_env.study import bench, load_results, report, save_results
from rrm_env.study.benchmark import plan
from rrm_env.study.execution import provenance, workers
from rrm_env.study.report import gallery
from rrm_env.study.report.figures import trade_offs
from rrm_env.study.report.style import line_styles

SMALL = {"frames": 10, "users": 3, "reference": "gradient", "quiet": True, "episodes": 2, "bound": False}
ODD = r"=<script>a_b & 50% $x^$ \input{c}"


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".work" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(baselines, "bound", lambda _, seeds: 20.0 + np.array(seeds))
        policies = {ODD: "pf", "edf": "edf", "<b>": lambda report: 1 / 0}
        options = {"frames": 20, "reference": "pf", "name": "<i>", "costly_bound": True, "quiet": True}
        return bench(
            "Deadline", policies, episodes=3, sweep={"users": [8, 16]}, out=folder, **options
        ), folder


@pytest.fixture
def work(monkeypatch):
    """The units that really ran. Figures are left out, as they take most of the time."""
    done, run_unit = [], workers.run_unit
    monkeypatch.setattr(workers, "run_unit", lambda *unit: done.append(unit[2]) or run_unit(*unit))
    monkeypatch.setattr(gallery, "gallery", lambda results: [])
    return done


def test_a_folder_loads_back_as_it_was_returned(saved):
    results, folder = saved
    loaded = load_results(folder)
    assert loaded == results
    for old, new in zip(results, loaded, strict=True):
        np.testing.assert_equal(vars(new.episodes), vars(old.episodes))
        assert new.episode_bounds.tolist() == [20, 21, 22]


def test_the_csv_has_every_episode_with_every_digit(saved):
    results, folder = saved
    lines = list(csv.DictReader((folder / "episodes.csv").read_text().splitlines()))
    assert [(line["sweep.users"], line["policy"], line["seed"]) for line in lines] == [
        (users, policy, seed) for users in ("8", "16") for policy in (f"'{ODD}", "edf") for seed in "012"
    ]
    assert [float(line["reward"]) for line in lines] == [r for row in results for r in row.episodes.reward]
    assert np.mean([float(line["loss"]) for line in lines[:3]]) == pytest.approx(results[0].metrics["loss"])


def test_names_stay_text_in_html_and_latex(saved):
    _, folder = saved
    page, latex = ((folder / name).read_text(encoding="utf-8") for name in ("report.html", "table.tex"))
    assert not re.search("<(script|b|i)>", page)
    assert ODD in html.unescape(page)
    assert r"a\_b \& 50\% \$x\textasciicircum{}\$ \textbackslash{}input\{c\}" in latex
    assert latex.isascii()


def test_the_report_holds_every_figure_and_fetches_nothing(saved):
    _, folder = saved
    links = re.findall(r'(?:src|href)="([^"]*)', (folder / "report.html").read_text(encoding="utf-8"))
    assert all(link.startswith(("#", "data:")) for link in links)
    figures = list((folder / "figures").iterdir())
    assert sum(link.startswith("data:") for link in links) == len(figures) == 1 + 2 * 4
    assert all(figure.read_bytes().startswith(b"%PDF") for figure in figures)


def test_the_report_shows_the_reference_even_if_it_was_not_asked_for(tmp_path):
    results = bench("TimeSharing", "pf", out=tmp_path / "a", **SMALL)
    assert ([row.policy for row in results], [row.score for row in results.references]) == (["pf"], [1])
    save_results(load_results(tmp_path / "a"), tmp_path / "b")
    bench("TimeSharing", ["pf", "gradient"], out=tmp_path / "c", **SMALL)
    for folder in "abc":
        page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        assert page.count('<tr class="reference"><th scope="row">gradient</th>') == 2


def test_captions_name_only_what_is_drawn(saved, tmp_path):
    bench("TimeSharing", "pf", out=tmp_path, episodes=1, frames=5, sweep={"users": [2, 3]})
    for folder, drawn in [(tmp_path, False), (saved[1], True)]:
        captions = " ".join(
            re.findall("<figcaption>(.*)", (folder / "report.html").read_text(encoding="utf-8"))
        )
        assert ["delay" in captions, "Lines are" in captions, "Bands are" in captions] == [drawn] * 3


def test_a_negligible_range_of_fairness_is_not_magnified():
    rows = list(bench("TimeSharing", ["ts", "gea"], **SMALL))
    assert rows[0].metrics["jain"] == pytest.approx(rows[1].metrics["jain"])
    low, high = trade_offs("", rows, line_styles(["ts", "gea"]))[1].axes[0].get_xlim()
    assert low < rows[0].metrics["jain"] < high < 1.01
    assert high - low >= 0.2


def test_rewards_near_the_end_of_floating_point_are_drawn_and_saving_them_again_changes_nothing(tmp_path):
    utility = {"kind": "alpha", "alpha": 100}
    bench("TimeSharing", ["max-rate", "round-robin"], utility=utility, out=tmp_path, **SMALL)
    assert r"-2.020\times10^{295}" in (tmp_path / "table.tex").read_text()
    before = files(tmp_path)
    save_results(load_results(tmp_path), tmp_path)
    assert files(tmp_path) == before


def test_more_episodes_reuse_the_first_ones_and_keep_the_earlier_output(tmp_path, work):
    bench("TimeSharing", "gradient", out=tmp_path, **{**SMALL, "episodes": 10})
    before = files(tmp_path)
    work.clear()
    results = bench("TimeSharing", "gradient", out=tmp_path, **{**SMALL, "episodes": 15})
    assert work == [range(10, 15)] * 2  # gradient and random
    assert files(tmp_path / "earlier" / "1") == before
    assert load_results(tmp_path) == results


def test_other_settings_traces_data_or_code_are_never_reused(tmp_path, work, monkeypatch):
    part = np.array(0.25)

    def policy(report):
        return Allocation(np.full((3, 1), part))

    def ran(**changes):
        work.clear()
        bench("TimeSharing", policy, out=tmp_path, **{**SMALL, **changes})
        return len(work)

    assert [ran(), ran(), ran(seed=1), ran(link={"gap_db": 1})] == [3, 0, 3, 3]
    assert [ran(trace=[Trace(np.array([1.0, level]))]) for level in (2, 2, 3)] == [3, 0, 3]
    assert [ran(reward=reward) for reward in (lambda u: u.sum(), lambda u: u.min())] == [3, 3]
    part[...] = 0.2
    assert ran() == 1
    monkeypatch.setattr(plan, "code_digest", lambda: "another")
    assert ran() == 3


@pytest.mark.parametrize("lazy", [False, True])
def test_an_edit_to_a_module_that_the_policy_imports_is_seen(tmp_path, work, monkeypatch, lazy):
    monkeypatch.setattr(sys, "path", list(sys.path))
    top, inner = ("", "from bench_part import PART") if lazy else ("from bench_part import PART", "pass")
    body = f"{top}\nimport rrm_env\ndef f(report):\n {inner}\n return rrm_env.Allocation([[PART]] * 3)"
    (tmp_path / "mine.py").write_text(body)
    for part in (0.25, 0.1):
        (tmp_path / "bench_part.py").write_text(f"PART = {part}")
        (row,) = bench("TimeSharing", f"{tmp_path / 'mine.py'}:f", out=tmp_path / "out", **SMALL)
        del sys.modules["bench_part"]
        assert row.metrics["resource_use"] == pytest.approx(3 * part)


def test_a_new_default_of_a_policys_parameter_is_seen(tmp_path, work):
    for default in (0.25, 0.1):

        class Mine(baselines.Policy):
            class Parameters(baselines.Policy.Parameters):
                part: float = default

            def decide(self, report):
                return Allocation(np.full(report.rate.shape, self.parameters.part))

        (row,) = bench("TimeSharing", Mine, out=tmp_path, **SMALL)
        assert row.metrics["resource_use"] == pytest.approx(3 * default)


def test_the_code_digest_covers_solvers_and_weights_but_not_presentation(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance.resources, "files", lambda package: tmp_path)

    def after_writing(name, content="new"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
        return provenance.code_digest.__wrapped__()

    (tmp_path / "study/execution").mkdir(parents=True)
    for name in provenance._RUNNERS:
        (tmp_path / "study" / name).touch()
    names = [
        "seeds.py",
        "study/execution/units.py",
        "baselines/solvers/a.py",
        "configs/learned/A/weights.npz",
    ]
    digests = [after_writing(name) for name in names]
    assert len(set(digests)) == len(names)
    for name in ("study/benchmark/tables.py", "cell/__pycache__/a.nbi", "configs/learned/.DS_Store"):
        assert after_writing(name) == digests[-1]


def test_damaged_work_is_done_again(tmp_path, work):
    first = bench("TimeSharing", "pf", out=tmp_path, **SMALL)
    unit = next((tmp_path / ".work").glob("*.npz"))
    unit.write_bytes(unit.read_bytes()[:100])
    work.clear()
    assert bench("TimeSharing", "pf", out=tmp_path, **SMALL)[0].score == first[0].score
    assert len(work) == 1


def test_a_rerun_that_cannot_finish_leaves_the_folder_as_it_was(tmp_path, work, monkeypatch):
    bench("TimeSharing", "pf", out=tmp_path, **SMALL)
    before = files(tmp_path)
    monkeypatch.setattr(report, "documents", lambda results: {"no/such/place": b""})
    with pytest.raises(FileNotFoundError):
        bench("TimeSharing", "max-rate", out=tmp_path, **SMALL)
    assert files(tmp_path) == before


def test_a_folder_with_someone_elses_report_is_refused_before_any_work(tmp_path, work):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ValueError, match=r"already has report\.html"):
        bench("TimeSharing", "pf", out=tmp_path, **SMALL)
    assert not work
    assert files(tmp_path) == {"report.html": b"mine"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "has no results.json"),
        ("[", "damaged"),
        ("[]", "damaged"),
        (json.dumps({"format": 2}), "format 2"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(tmp_path, content, message):
    if content is not None:
        (tmp_path / "results.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        load_results(tmp_path)
