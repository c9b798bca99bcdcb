"""One paper's measurements with the verdict on each claim, and the Markdown page that shows them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rrm_env.study.benchmark.tables import MISSING, Table
from rrm_env.study.reproduce.declare import Claim, Data, Experiment, Grid, Paper, Size, at_size, if_measured

_INTRODUCTION = """\
# Reproducing the papers

`rrm reproduce` runs the experiments of six papers on this package's scenarios and baselines, and writes
this page, with every measured value and verdict. No verdict rests on a constant that was fitted to a paper's
results. The only fits are two settings of paper D, which are labelled "fit" wherever they appear.

```sh
rrm reproduce --out docs          # this page, its figures, and the CSV tables behind them
rrm reproduce C D --jobs 2        # two papers, into ./reproduction
rrm reproduce D --full            # the paper's own sizes; D takes hours, the others minutes
rrm reproduce --redraw            # figures and page again from the tables, measuring nothing
rrm reproduce --missing           # the same, after measuring only the tables that the folder lacks
```

In Python, `rrm_env.study.reproduce.reproduce(["C"], out="results")["C"]` holds the `verdicts` and `data`.

Most claims are made in words, so the test beside each is our reading of it. "Differs" means that the test
fails here. That can come from a setting that the paper leaves open, and need not be an error in the paper.
"Not comparable" marks a claim about run times in Matlab, which counts as neither agreeing nor differing.
Seeds count from 0, and all policies meet the same channels. Only run times change from run to run.

In the figures, each algorithm keeps one colour, and dashes and markers tell its settings apart. Filled stars,
and the bands and levels labelled "paper", are values from a paper's text or tables, never from its plots.
Where the text does not say at which point of the axis a value holds, it is drawn across the whole axis."""
_UNMEASURED = "its table is missing; `rrm reproduce --missing` measures it"


class Verdict(NamedTuple):
    """The outcome of one claim. `agrees` is true only if it was tested and passed."""

    claim: Claim
    measured: str
    agrees: bool

    @property
    def word(self) -> str:
        """One of "agrees", "differs" and "not comparable", or "not measured" if its table is missing."""
        if not self.claim.comparable:
            return "not comparable"
        if self.measured == _UNMEASURED:
            return "not measured"
        return "agrees" if self.agrees else "differs"


class Reproduction(NamedTuple):
    """What one paper's experiments gave.

    Attributes:
        paper: Its letter, title, experiments and claims.
        data: A `Sheet` of measurements for each experiment.
        verdicts: For each claim, what was measured and whether it agrees.
        tables: The page's tables as rows of text, by title.
        size: "default", or "full" for the paper's own sizes.
        cpu_s, machine: The processor seconds that the experiments took, and on what.
    """

    paper: Paper
    data: Data
    verdicts: list[Verdict]
    tables: dict[str, Table]
    size: Size
    cpu_s: float
    machine: str

    @classmethod
    def of(cls, paper: Paper, data: Data, size: Size, cpu_s: float, machine: str) -> "Reproduction":
        """Check every claim, and fill every table."""
        verdicts = []
        for claim in paper.claims:
            with np.errstate(all="ignore"):  # a ratio to nothing is inf or NaN, and fails its test
                measured, passes = if_measured(claim.check, paper, data) or (_UNMEASURED, False)
            verdicts.append(Verdict(claim, measured, claim.comparable and bool(passes)))
        filled = {grid.title: if_measured(partial(_filled, grid), paper, data) for grid in paper.grids}
        tables = {title: table for title, table in filled.items() if table}
        return cls(paper, data, verdicts, tables, size, float(cpu_s), machine)


def lacking(one: Reproduction) -> list[Experiment]:
    """The experiments that have no table, as in a folder that an earlier release wrote."""
    return [experiment for experiment in one.paper.experiments if experiment.name not in one.data]


def figure_path(paper: Paper) -> str:
    return f"figures/paper-{paper.letter.lower()}.png"


def table_path(paper: Paper, experiment: str) -> str:
    return f"tables/{paper.letter.lower()}-{experiment}.csv"


def page(reproductions: Sequence[Reproduction]) -> str:
    """A summary, then each paper's claims, figure, tables and sizes."""
    summary = [["Paper", "Agree", "Differ", "Not comparable", "Size", "CPU seconds"]]
    for one in reproductions:
        words = [verdict.word for verdict in one.verdicts]
        counts = [str(words.count(word)) for word in ("agrees", "differs", "not comparable")]
        size = f"{one.size}, incomplete" if lacking(one) else one.size
        summary.append([f"{one.paper.letter}. {one.paper.title}", *counts, size, f"{one.cpu_s:.0f}"])
    machines = "; ".join(dict.fromkeys(one.machine for one in reproductions))
    parts = [_INTRODUCTION, _markdown(summary), f"Measured on {machines}. CPU time includes any compiling."]
    return "\n\n".join(parts + [part for one in reproductions for part in _section(one)]) + "\n"


def _section(one: Reproduction) -> list[str]:
    paper, claims = one.paper, [["Where", "The paper", "Our test", "Measured", "Verdict"]]
    for verdict in one.verdicts:
        word = "**differs**" if verdict.word == "differs" else verdict.word
        claims.append([*verdict.claim[:3], verdict.measured, word])
    sizes = [["Data", "This run", "With `--full`"]]
    for experiment in paper.experiments:
        path = table_path(paper, experiment.name)
        efforts = (at_size(experiment.effort, size).items() for size in (one.size, "full"))
        here, full = (", ".join(f"{key} {value:,}" for key, value in effort) for effort in efforts)
        held = experiment.name in one.data
        sizes.append([f"[{path}]({path})", here, full] if held else [path, "not measured", full])
    parts = [f"## {paper.letter}. {paper.title}", paper.setup, _markdown(claims)]
    parts.append(f"![The experiments of paper {paper.letter}]({figure_path(paper)})")
    parts += [f"{title}:\n\n{_markdown(table)}" for title, table in one.tables.items()]
    return [*parts, _markdown(sizes)]


def _filled(grid: Grid, data: Data) -> Table:
    sheet = grid.sheet(data)
    columns = list(sheet.split(grid.column))
    table = [["", *columns]]
    for label, rows in sheet.split(grid.row).items():
        cells = rows.split(grid.column)
        table.append([label, *(grid.cell(cells[name]) if name in cells else MISSING for name in columns)])
    return table + [list(row) for row in grid.printed]


def _markdown(table: Table) -> str:
    """The cells are Markdown already, so nothing is escaped."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (table[0], ["---"] * len(table[0]), *table[1:]))
