"""Runs the papers' experiments into a folder, and writes its figures and page from the tables there."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import get_args

from rrm_env.files import replacing, write_text
from rrm_env.names import unknown
from rrm_env.study.execution.workers import checked_jobs
from rrm_env.study.reproduce import paper_a, paper_b, paper_c, paper_d, paper_e, paper_f, paper_g
from rrm_env.study.reproduce.declare import Experiment, Paper, Size, at_size
from rrm_env.study.reproduce.folder import load, store
from rrm_env.study.reproduce.page import figure_path, page
from rrm_env.study.reproduce.sheet import Row, Sheet
from rrm_env.study.reproduce.verdicts import Reproduction, missing_experiments

PAPERS = {
    one.PAPER.letter: one.PAPER for one in (paper_a, paper_b, paper_c, paper_d, paper_e, paper_f, paper_g)
}


def reproduce(
    papers: Iterable[str] = (),
    out: str | os.PathLike[str] = "reproduction",
    size: Size = "default",
    jobs: int = 1,
    redraw: bool = False,
    progress: Callable[[int, int, str], None] | None = None,
    missing: bool = False,
) -> dict[str, Reproduction]:
    """Run the experiments of the papers with these letters, or of all, and check their claims.

    `out` gets `tables/*.csv`, `figures/*.png` and `reproduction.md`, which covers every paper that the
    folder holds. `size="full"` takes the papers' own sizes. `jobs` is a number of processes, or -1 for one
    a core. `redraw` measures nothing, and works from the tables in `out`. `missing` keeps those tables too,
    and measures the ones that `out` lacks, at the size of the paper's others. `progress` gets
    (done, total, text).
    """
    letters, folder = list(dict.fromkeys(str(letter).upper() for letter in papers)), Path(out)
    for letter in letters:
        if letter not in PAPERS:
            raise ValueError(unknown("paper", letter, PAPERS))
    if size not in get_args(Size):
        raise ValueError(unknown("size", size, get_args(Size)))
    jobs = checked_jobs(jobs)
    if redraw and missing:
        raise ValueError("choose one of redraw, which measures nothing, and missing, which measures the rest")
    held = {letter: load(paper, folder) for letter, paper in PAPERS.items()}
    if redraw:
        letters = letters or [letter for letter in PAPERS if held[letter]]
        if absent := [letter for letter in letters or PAPERS if not held[letter]]:
            raise ValueError(f"{folder} has no complete tables of paper {', '.join(absent)} to redraw")
    for letter in letters or PAPERS:
        if missing and (kept := held[letter]) and size not in ("default", kept.size):
            raise ValueError(f"paper {letter}'s tables in {folder} are of size {kept.size!r}, not {size!r}")
    from rrm_env.study.reproduce.drawing import picture  # imports matplotlib

    for name in ("tables", "figures"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    done = {}
    for letter in letters or PAPERS:
        paper = PAPERS[letter]
        found = held[letter] if redraw or missing else None
        if found is None or (missing and missing_experiments(found)):
            found = _run(paper, folder, found.size if found else size, jobs, progress, found)
        held[letter] = done[letter] = found
        with replacing(folder / figure_path(paper)) as file:
            file.write(picture(paper, found.data))
        write_text(folder / "reproduction.md", page([one for one in held.values() if one]))
    return done


def _run(
    paper: Paper,
    folder: Path,
    size: Size,
    jobs: int,
    progress: Callable[[int, int, str], None] | None,
    kept: Reproduction | None,
) -> Reproduction:
    """Measure and store every experiment that `kept` does not hold."""
    from joblib import Parallel, delayed
    from threadpoolctl import threadpool_limits

    experiments = missing_experiments(kept) if kept else paper.experiments
    tasks = [(experiment, point) for experiment in experiments for point in experiment.points(size)]
    sheets, cpu_s = {experiment.name: Sheet(()) for experiment in experiments}, 0.0
    with threadpool_limits(1):  # idle BLAS threads spin, which would count as CPU time
        results = Parallel(jobs, return_as="generator")(delayed(_measure)(*task, size) for task in tasks)
        for count, ((experiment, _), (rows, spent_s)) in enumerate(zip(tasks, results, strict=True), 1):
            sheets[experiment.name].rows += rows
            cpu_s += spent_s
            if progress:
                progress(count, len(tasks), f"paper {paper.letter}: {experiment.name}")
    return store(paper, folder, sheets, size, cpu_s, kept)


def _measure(experiment: Experiment, point: Row, size: Size) -> tuple[list[Row], float]:
    """The rows of one point, and the processor seconds that they took."""
    start = time.process_time()
    rows = [point | row for row in experiment.measure(**point, **at_size(experiment.effort, size))]
    return rows, time.process_time() - start
