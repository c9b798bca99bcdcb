"""One paper's measurements, with the verdict on each claim."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rrm_env.study.benchmark.tables import MISSING, Table
from rrm_env.study.reproduce.declare import Claim, Experiment, Grid, Paper, Size, if_measured
from rrm_env.study.reproduce.sheet import Data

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
            with np.errstate(all="ignore"):  # a division by zero gives inf or NaN, which fails the test
                measured, passes = if_measured(claim.check, paper, data) or (_UNMEASURED, False)
            verdicts.append(Verdict(claim, measured, claim.comparable and bool(passes)))
        filled = {grid.title: if_measured(partial(_filled, grid), paper, data) for grid in paper.grids}
        tables = {title: table for title, table in filled.items() if table}
        return cls(paper, data, verdicts, tables, size, float(cpu_s), machine)


def missing_experiments(one: Reproduction) -> list[Experiment]:
    """The experiments that have no table, as in a folder that an earlier release wrote."""
    return [experiment for experiment in one.paper.experiments if experiment.name not in one.data]


def _filled(grid: Grid, data: Data) -> Table:
    sheet = grid.sheet(data)
    columns = list(sheet.split(grid.column))
    table = [["", *columns]]
    for label, rows in sheet.split(grid.row).items():
        cells = rows.split(grid.column)
        table.append([label, *(grid.cell(cells[name]) if name in cells else MISSING for name in columns)])
    return table + [list(row) for row in grid.printed]
