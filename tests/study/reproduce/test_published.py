"""What the verdicts may rest on and how the figures show them, checked on the tables in docs/."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from rrm_env.study.reproduce import PAPERS, Reproduction, Sheet
from rrm_env.study.reproduce.declare import Panel, Published
from rrm_env.study.reproduce.drawing import draw, panel_styles
from rrm_env.study.reproduce.folder import load
from rrm_env.study.reproduce.page import page

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(scope="module")
def held():
    return {letter: load(paper, DOCS) for letter, paper in PAPERS.items()}


def changed(one, **sheets):
    return Reproduction.of(one.paper, {**one.data, **sheets}, one.size, one.cpu_s, one.machine)


def test_every_claim_that_reads_a_run_time_is_not_comparable(held):
    one, rng = held["A"], np.random.default_rng(0)
    rows = [row | {"solve_us": rng.uniform(1, 100)} for row in one.data["run-time"].rows]
    for before, after in zip(one.verdicts, changed(one, **{"run-time": Sheet(rows)}).verdicts, strict=True):
        timed = before.measured != after.measured
        assert (before.word == "not comparable") == (after.word == "not comparable") == timed
        assert not (timed and (before.agrees or after.agrees))


def test_a_claim_that_is_not_comparable_counts_as_neither_even_if_its_check_passes(held):
    one = held["B"]
    claims = [
        one.paper.claims[0]._replace(check=lambda data, passes=passes: ("", passes), comparable=comparable)
        for passes, comparable in ((True, True), (False, True), (False, True), *[(True, False)] * 3)
    ]
    judged = changed(one._replace(paper=one.paper._replace(claims=claims)))
    assert [verdict.agrees for verdict in judged.verdicts] == [True] + [False] * 5
    assert f"{one.paper.title} | 1 | 2 | 3 | default |" in page([judged])


def test_no_verdict_reads_a_fit(held):
    one = held["D"]
    fitted = {name for name, sheet in one.data.items() if "fit" in sheet.rows[0]}
    assert fitted == {"fitted-steps", "fitted-optimum"}
    data = {name: sheet for name, sheet in one.data.items() if name not in fitted}
    assert Reproduction.of(one.paper, data, one.size, 0, "").verdicts == one.verdicts


def test_the_single_draws_are_those_behind_the_means(held):
    data = held["C"].data
    for row in (row for name in ("one-type", "low-power", "two-types") for row in data[name].rows):
        if row["policy"] != "dis reselect":
            mean = data["single-draws"].mean(row["policy"], cell=row["cell"], power_w=row["power_w"])
            assert mean == pytest.approx(row["utility"], rel=1e-6)


def test_a_share_of_single_draws_is_a_plain_count(held):
    with (DOCS / "tables/c-single-draws.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["cell"] == "20 users"]
    gap = {(row["draw"], row["power_w"]): 1 - float(row["dis"]) / float(row["bound"]) for row in rows}
    draws = {draw for draw, _ in gap}
    count = sum(gap[draw, "0.2"] > 0.01 > gap[draw, "0.6"] for draw in draws)
    (verdict,) = (verdict for verdict in held["C"].verdicts if "duality gap" in verdict.claim.says)
    assert f"Holds in {count} of {len(draws)} single draws" in verdict.measured


@pytest.mark.parametrize("letter", PAPERS)
def test_an_algorithm_has_one_colour_of_its_own_and_no_two_lines_look_alike(held, letter):
    one, colours = held[letter], defaultdict(set)
    for panel in one.paper.panels:
        styles = panel_styles(panel.sheet(one.data).split(panel.line), one.paper.algorithms)
        assert len(set(styles.values())) == len(styles), panel.title
        assert {values.line for values in panel.published} <= {"", *styles}, panel.title
        for label, style in styles.items():
            name = label.replace(",", " ").split()[0]
            colours[name if name in one.paper.algorithms else None].add(style.color.lower())
    others = colours.pop(None, set())
    assert set(colours) == set(one.paper.algorithms)
    assert all(len(used) == 1 for used in colours.values())
    assert len(set.union(*colours.values()) - others) == len(colours)


def test_a_published_value_stands_at_its_level_in_its_algorithms_colour():
    sheet = Sheet({"policy": policy, "x": x, "y": 1} for policy in "ab" for x in (1, 10, 100))
    published = [Published("b", "b", (10,), (7,)), Published("a", "a", (1, 100), (2, 2), up_to=3)]
    panel = Panel("", lambda data: sheet, "x", "y", "{policy}", "", "", "levels", published=published)
    draw(axes := Figure().add_subplot(), panel, sheet, ("b", "a"))
    star, band = axes.collections
    assert star.get_offsets().tolist() == [[1, 7]]
    assert to_hex(star.get_facecolor()[0]) == to_hex(axes.lines[1].get_color())
    assert band.get_paths()[0].get_extents().extents.tolist() == [0, 2, 2, 3]
    assert axes.get_legend_handles_labels()[1] == ["a", "b", "paper: b", "paper: a"]
