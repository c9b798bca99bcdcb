import io
import json
import math
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from rrm_env.cli import main
from rrm_env.scenario.loader import load_scenario
from rrm_env.study.reproduce import PAPERS, Reproduction, Sheet, reproduce, run
from rrm_env.study.reproduce.alpha_fair import equivalent_rate, utility_text
from rrm_env.study.reproduce.declare import Panel, at_size
from rrm_env.study.reproduce.drawing import draw, picture
from rrm_env.study.reproduce.folder import load
from rrm_env.study.reproduce.frames import play
from rrm_env.study.reproduce.page import page

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(scope="module")
def undrawn():
    """Laying out a figure takes longer than a tiny paper."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rrm_env.study.reproduce.drawing.picture", lambda paper, data: paper.letter.encode())
        yield


@pytest.fixture(scope="module")
def tiny(tmp_path_factory, undrawn):
    folder = tmp_path_factory.mktemp("reproduction")
    return folder, reproduce(out=folder, size="tiny")


def test_every_panel_draws_and_a_figure_is_a_png(tiny):
    axes = Figure().add_subplot()
    for one in tiny[1].values():
        for panel in one.paper.panels:
            before = len(axes.lines)
            draw(axes, panel._replace(x_scale="linear", y_scale="linear"), panel.sheet(one.data))
            assert len(axes.lines) > before
            assert all(len(line.get_xdata()) > 1 for line in axes.lines[before:])
            for line in axes.lines:
                line.remove()
    with Image.open(io.BytesIO(picture(PAPERS["A"], tiny[1]["A"].data))) as image:
        assert (image.format, len(image.getcolors()) > 50) == ("PNG", True)


def test_every_paper_gives_its_tables_figure_and_verdicts(tiny):
    folder, done = tiny
    text = (folder / "reproduction.md").read_text(encoding="utf-8")
    assert list(done) == list("ABCDEFG")
    for letter, one in done.items():
        assert (folder / f"figures/paper-{letter.lower()}.png").read_text() == letter
        for name, sheet in one.data.items():
            written = (folder / f"tables/{letter.lower()}-{name}.csv").read_text(encoding="utf-8")
            assert Sheet.from_csv(written).rows == sheet.rows
            assert "nan" not in written
        for verdict in one.verdicts:
            word = "agrees" if verdict.agrees else "**differs**"
            word = word if verdict.claim.comparable else "not comparable"
            assert f"| {verdict.claim.test} | {verdict.measured} | {word} |" in text


def test_what_theorems_promise_holds_at_any_size(tiny):
    done = tiny[1]
    agreed = {verdict.claim.says for one in done.values() for verdict in one.verdicts if verdict.agrees}
    assert agreed >= {
        "RBEA and SA are both optimal",
        "HQ and mixed allocation are optimal for identical steps",
        "The proposed schemes earn the most",
        "On a flat channel FPA gains nothing over EPA",
        "TS earns more utility than GS",
    }
    for name in ("one-type", "low-power", "two-types"):
        for sheet in done["C"].data[name].split("{power_w}").values():
            assert sheet.mean("utility", policy="bound") == sheet["utility"].max()


def test_a_hard_qos_user_gets_its_need_over_its_quality(tiny):
    sheet = tiny[1]["B"].data["snapshots"].where(traffic="hard", total=200)
    needs = 10 / sheet["quality"][::-1]
    assert sheet["resource"][::-1] == pytest.approx(needs * (needs.cumsum() <= 200), rel=1e-6)


def test_a_verdict_follows_the_data(tiny):
    one = tiny[1]["E"]
    rows = [row | {"policy": {"ts": "gs", "gs": "ts"}[row["policy"]]} for row in one.data["users"].rows]
    swapped = Reproduction.of(one.paper, {**one.data, "users": Sheet(rows)}, "tiny", 0, "")
    assert (one.verdicts[0].word, swapped.verdicts[0].word) == ("agrees", "differs")


def test_the_published_page_is_what_its_tables_give():
    held = [load(paper, DOCS) for paper in PAPERS.values()]
    assert all(one and len(one.data) == len(one.paper.experiments) for one in held)
    assert page(held) == (DOCS / "reproduction.md").read_text(encoding="utf-8")


def test_redrawing_measures_nothing(tiny, tmp_path, monkeypatch, capsys):
    shutil.copytree(tiny[0] / "tables", tmp_path / "tables")
    monkeypatch.setattr(run, "_measure", None)
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", "b", "--redraw", "--out", str(tmp_path)])
    assert stop.value.code == 0
    assert tiny[1]["B"].verdicts[0].measured in capsys.readouterr().out
    assert (tmp_path / "reproduction.md").read_bytes() == (tiny[0] / "reproduction.md").read_bytes()

    (tmp_path / "tables/b-split.csv").write_text("total\n1\n")
    with pytest.raises(ValueError, match="no complete tables of paper B"):
        reproduce(["B"], tmp_path, redraw=True)


@pytest.fixture
def earlier(tiny, tmp_path):
    """A folder as the first release wrote it: no optional table, and no list of tables in the records."""
    shutil.copytree(tiny[0] / "tables", tmp_path / "tables")
    for name in ("a-shared-frames", "c-single-draws", "d-iterations", "d-fitted-steps", "d-fitted-optimum"):
        (tmp_path / f"tables/{name}.csv").unlink()
    for path in tmp_path.glob("tables/*.json"):
        record = json.loads(path.read_text())
        path.write_text(json.dumps({key: record[key] for key in ("size", "cpu_s", "machine")}))
    return tmp_path


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in (folder / "tables").glob(pattern)}


def test_an_earlier_folder_is_redrawn_as_far_as_it_goes(earlier, capsys):
    before = contents(earlier)
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", "--redraw", "--out", str(earlier)])
    assert stop.value.code == 0
    assert "paper A has no tables of: shared-frames. Use --missing" in capsys.readouterr().err
    assert contents(earlier) == before
    text = (earlier / "reproduction.md").read_text(encoding="utf-8")
    assert (text.count("\n## "), text.count("tiny, incomplete")) == (7, 3)
    assert text.count("| not measured |\n") == 4  # three claims of paper A, and D's iterations
    assert picture(PAPERS["C"], load(PAPERS["C"], earlier).data).startswith(b"\x89PNG")


def test_missing_tables_are_added_at_the_folders_size_and_the_others_kept(tiny, earlier):
    with pytest.raises(ValueError, match="of size 'tiny', not 'full'"):
        reproduce(out=earlier, size="full", missing=True)
    done = reproduce(out=earlier, missing=True)
    assert contents(earlier, "*.csv") == contents(tiny[0], "*.csv")  # run times too, which never repeat
    for letter, one in done.items():
        assert one.verdicts == load(one.paper, earlier).verdicts == tiny[1][letter].verdicts


def test_a_table_that_the_record_does_not_list_is_of_another_run(tiny, earlier):
    shutil.copy(tiny[0] / "tables/a-shared-frames.csv", earlier / "tables")
    assert "shared-frames" not in load(PAPERS["A"], earlier).data


def test_more_jobs_give_the_same_numbers(tiny, tmp_path):
    again = reproduce(["B"], tmp_path, "tiny", jobs=2)["B"]
    assert all(again.data[name].rows == sheet.rows for name, sheet in tiny[1]["B"].data.items())


def test_full_asks_for_the_papers_sizes(tmp_path, monkeypatch):
    def stop(experiment, point, size):
        raise ValueError(at_size(experiment.effort, size))

    monkeypatch.setattr(run, "_measure", stop)
    with pytest.raises(SystemExit) as stopped:
        main(["reproduce", "D", "--full", "--out", str(tmp_path)])
    asked = stopped.value.__context__.args[0]
    assert (asked["users"], asked["subcarriers"], asked["frames"]) == (6, 8, 50_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"papers": ["H"]}, "unknown paper 'H'"),
        ({"size": "huge"}, "unknown size"),
        ({"jobs": 0}, "jobs must be"),
        ({"redraw": True, "missing": True}, "choose one of"),
        ({"redraw": True}, "no complete tables of paper A, B, C, D, E"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        reproduce(out=tmp_path / "new", **arguments)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("alpha", [0, 0.5, 5, 100])
@pytest.mark.parametrize("rates", [(3000, 3500, 9000), (0.0001, 2, 40)])
def test_utilities_beyond_floating_point_are_exact(alpha, rates):
    power = 1 - Decimal(alpha)
    exact = sum(Decimal(rate) ** power / power for rate in rates)
    text = utility_text(equivalent_rate(np.array(rates, float), alpha), alpha, len(rates), digits=8)
    assert float(Decimal(text) / exact) == pytest.approx(1, rel=1e-7)


def test_the_log_utility_and_a_mantissa_that_rounds_up():
    assert float(utility_text(equivalent_rate(np.array([2.0, 50.0]), 1), 1, 2)) == round(math.log(100), 3)
    assert utility_text(999.9, 0, 1) == "1.00e3"


def test_a_sheet_pairs_rows_and_keeps_tiny_numbers():
    sheet = Sheet.from_csv("policy,drop,y,u\na,0,6,-3e-351\na,1,0,0\nb,1,0,1.5\nb,0,4,2\n")
    assert [row["u"] for row in sheet.rows] == ["-3e-351", 0, 1.5, 2]
    assert sheet.where(policy="a").over(sheet.where(policy="b"), "y", ["drop"])["ratio"].tolist() == [1.5, 1]
    assert sheet.curve("policy", "y").tolist() == [3, 2]
    with pytest.raises(ValueError, match="no measurement"):
        sheet.where(policy="c")


def test_a_spread_is_the_median_and_the_whole_range():
    sheet = Sheet({"x": x, "y": x * y} for x in (100, 1) for y in (1, 2, 9))
    axes = Figure().add_subplot()
    draw(axes, Panel("", lambda data: sheet, "x", "y", "", "", "", "levels", spread=True), sheet)
    assert axes.lines[0].get_xydata().tolist() == [[0, 2], [1, 200]]
    assert [bar[:, 1].tolist() for bar in axes.collections[0].get_segments()] == [[1, 9], [100, 900]]


def test_a_played_frame_pairs_the_report_with_its_outcome():
    for frame in play(load_scenario("HardQoS", frames=3), "equal-share", 2):
        assert frame.part == pytest.approx(1 / 20)
        assert frame.rate_bps == pytest.approx(frame.report.rate[:, :, 0] / 20)
