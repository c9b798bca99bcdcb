"""What the tables and the figures show, and what they leave out."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rrm_env import baselines
from rrm_env.study import bench, load_results, save_results
from rrm_env.study.benchmark import run
from rrm_env.study.report import gallery
from rrm_env.study.report.estimates import estimates
from rrm_env.study.report.markdown import leaderboard_page
from rrm_env.study.report.selection import select

QUICK = {"episodes": 3, "bound": False, "quiet": True}


def figures_of(results):
    return {name: figure for name, _, _, figure in gallery._figures(results)}


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.fixture(scope="module")
def crowded():
    names = {name: name for name in baselines.names("Elastic")}
    return bench("Elastic", names | {"mine": "throughput-first", "worst": "max-rate"}, frames=20, **QUICK)


@pytest.fixture(scope="module")
def sliced():
    names = [name for name in baselines.names("Slicing") if name != "learned"]
    return bench("Slicing", names, frames=400, **QUICK)


def test_figures_show_the_leaders_the_reference_and_the_users_own_with_ties_grouped(crowded):
    rows, labels, note = select(crowded.rows)
    optimal = ["ea", "gea", "sa", "rbea", "grbea", "knapsack"]  # six ways to the same optimum
    assert any(
        set(optimal) <= set(tie.removesuffix(" tie in every episode").split(", ")) for tie in note.split(". ")
    )
    assert [name for name in optimal if name in labels] == ["rbea"]
    assert re.fullmatch(r"rbea = learned = \d+ others", labels["rbea"])
    assert labels["mine"] == "mine = throughput-first"
    assert len(rows) == 7
    assert {"worst", "equal-share"} <= labels.keys()
    assert not {"random", "pf-mux", "pf"} & labels.keys()
    assert legend_of(figures_of(crowded)["Elastic distributions"]) == list(labels.values())
    assert all(f"\n{row.policy} " in repr(crowded) for row in crowded)


def test_a_very_low_score_is_written_at_the_edge_and_does_not_set_the_scale(crowded):
    axes = figures_of(crowded)["Elastic scores"].axes[0]
    assert crowded["worst"].score < -3
    assert axes.get_xlim()[0] > -1
    assert [text.get_text() for text in axes.texts] == [f"← {crowded['worst'].score:.3g}"]


def test_slices_get_a_figure_and_whoever_decides_in_every_frame_is_marked(sliced):
    figure = figures_of(sliced)["Slicing groups"]
    best = max((row for row in sliced if row.advantage), key=lambda row: row.mean)
    (marked,) = [label for label in legend_of(figure) if label.endswith("(decides more often)")]
    assert sliced[marked.split()[0]].mean == best.mean
    assert figure.axes[-1].get_ylabel() == "SLA violations (%)"
    assert [tick.get_text() for tick in figure.axes[-1].get_xticklabels()] == ["embb", "urllc", "mmtc"]
    points = [line.get_ydata()[0] for line in figure.axes[-1].lines if len(line.get_ydata()) == 1]
    names = [label.split()[0] for label in legend_of(figure)]
    assert points[:7] == pytest.approx([100 * sliced[name].metrics["sla_violations_embb"] for name in names])


def test_few_episodes_are_called_few_and_a_shortfall_has_no_interval_above_0(sliced):
    assert "rough, with fewer than 10 episodes" in repr(sliced)
    assert max(row.ci_high for row in sliced) == 0
    assert "rough" not in repr(bench("TimeSharing", "pf", frames=3, **QUICK | {"episodes": 10}))


def test_mixed_traffic_is_judged_by_satisfied_users_and_the_heading_has_the_overrides(tmp_path):
    results = bench("Deadline", "pf", frames=40, cell={"power_w": 10}, out=tmp_path, **QUICK)
    for text in (
        repr(load_results(tmp_path)),
        *((tmp_path / one).read_text() for one in ("report.html", "table.tex")),
    ):
        assert "Deadline (with frames=40, cell.power_w=10)" in text.replace("\\_", "_")
        assert ("Satisfied" in text, "p5 user" in text) == (True, False)
    assert "throughput_p5_bps" in results[0].metrics
    assert "p5 user" in repr(bench("TimeSharing", "pf", frames=3, **QUICK))


def test_the_sheet_of_users_has_each_users_group_and_metrics(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "gallery", lambda results: [])
    (row,) = bench("Deadline", "pf", sites=7, frames=30, out=tmp_path, **QUICK)
    lines = list(csv.DictReader((tmp_path / "users.csv").read_text().splitlines()))
    assert len(lines) == 3 * 7 * 16
    line = lines[2 * 112 + 3 * 16 + 9]
    assert [line[key] for key in ("seed", "site", "user", "group")] == ["2", "3", "9", "gaming"]
    assert float(line["loss"]) == row.episodes.user_loss[2, 3 * 16 + 9]
    assert (lines[15]["group"], lines[15]["satisfied"]) == ("best-effort", "")


def test_a_sweep_draws_the_named_metrics_for_a_paper_and_its_command_repeats_that(tmp_path):
    plot, sweep = ["loss_video", "delay_mean_s", "score", "gap"], {"randomize.load": [2, 1]}
    results = bench(
        "Deadline", ["pf", "edf"], frames=100, sweep=sweep, plot=plot, out=tmp_path / "a", **QUICK
    )
    assert "--plot loss_video --plot delay_mean_s --plot score" in results.settings.command
    assert "plot: no policy has a value of gap, so it is not drawn" in results.notes
    figure = next(iter(figures_of(results).values()))
    loss, delay, _ = figure.axes
    assert (figure.get_figwidth(), figure.get_suptitle()) == (3.5, "")
    assert (loss.get_ylabel(), delay.get_ylabel()) == ("Packet loss of video (%)", "Mean packet delay (ms)")
    rows = [results.row("pf", sweep={"randomize.load": load}) for load in (1, 2)]
    assert delay.lines[0].get_xydata().tolist() == [
        [row.sweep["randomize.load"], pytest.approx(1e3 * row.metrics["delay_mean_s"])] for row in rows
    ]
    save_results(load_results(tmp_path / "a"), tmp_path / "b")
    assert (tmp_path / "b/figures/01-Deadline-loss-video-delay-mean-s-score-by-randomize-load.pdf").is_file()


@pytest.mark.parametrize(("low", "winner"), [(0.1, "ts"), (-0.1, "ts, tied with pf"), (-2, "ts")])
def test_the_leaderboard_calls_a_lead_that_is_not_clear_a_tie(low, winner):
    results = bench("TimeSharing", "ts", frames=3, reference="pf", **QUICK)
    results.rows[0] = replace(results[0], difference_low=low, difference_high=low + 1)
    assert f"| TimeSharing | {winner} | 3 |" in leaderboard_page(results, "", {"TimeSharing": ""})


def test_a_metrics_interval_is_students():
    (row,) = bench("TimeSharing", "pf", frames=5, **QUICK | {"episodes": 100})
    values = row.episodes.metrics["jain"]
    expected = stats.t.interval(0.95, 99, values.mean(), stats.sem(values))
    assert estimates("jain", [row])[1][0, 1:] == pytest.approx(expected, abs=0.15 * np.ptp(expected))
    assert np.isnan(estimates("loss", [replace(row, metrics={})])[1]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plot": "los"}, "unknown metric 'los'.*loss"),
        ({"plot": "bler"}, "unknown metric 'bler'"),
        ({"plot": 3}, "plot must name metrics"),
        ({"sweep": {"users": [8]}}, "along a sweep"),
        ({"out": None}, "--out"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused_before_any_work(tmp_path, monkeypatch, changes, message):
    monkeypatch.setattr(run, "_finish", None)
    with pytest.raises(ValueError, match=message):
        bench("Deadline", "pf", **{"plot": "loss", "sweep": {"users": [8, 16]}, "out": tmp_path} | changes)
