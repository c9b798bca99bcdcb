"""The Markdown page of the reproductions, and the paths of its figures and tables."""

from collections.abc import Sequence

from rrm_env.study.benchmark.tables import Table
from rrm_env.study.reproduce.declare import Paper, at_size
from rrm_env.study.reproduce.verdicts import Reproduction, missing_experiments

_INTRODUCTION = """\
# Reproducing the papers

`rrm reproduce` runs the experiments of six papers, and 3GPP's calibration (G), on this package's scenarios,
baselines and solvers. It writes this page, with every measured value and verdict. No verdict rests on a
constant that was fitted to a paper's results. The only fits are two settings of paper D, which are labelled
"fit" wherever they appear.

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
Those of paper F are from its authors' repository, and those of G from 3GPP's calibration data.
Where the text does not say at which point of the axis a value holds, it is drawn across the whole axis."""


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
        size = f"{one.size}, incomplete" if missing_experiments(one) else one.size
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


def _markdown(table: Table) -> str:
    """A table as Markdown. Its cells are Markdown already, so nothing is escaped."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (table[0], ["---"] * len(table[0]), *table[1:]))
