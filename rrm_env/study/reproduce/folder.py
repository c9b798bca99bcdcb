"""Keeps a paper's tables in a folder, with a record of the run that measured them."""

import json
from pathlib import Path
from typing import Any

from rrm_env.files import write_text
from rrm_env.study.execution.provenance import machine
from rrm_env.study.reproduce.declare import Paper, Size
from rrm_env.study.reproduce.page import table_path
from rrm_env.study.reproduce.sheet import Data, Sheet
from rrm_env.study.reproduce.verdicts import Reproduction


def store(
    paper: Paper, folder: Path, sheets: Data, size: Size, cpu_s: float, kept: Reproduction | None
) -> Reproduction:
    """Write new tables beside those that are `kept`, and return them all as `load` would."""
    if not kept:  # delete the record first and write it last, so that two runs are never read as one
        _record_path(paper, folder).unlink(missing_ok=True)
    data = dict(kept.data) if kept else {}
    for name, sheet in sheets.items():
        write_text(folder / table_path(paper, name), text := sheet.to_csv())
        data[name] = Sheet.from_csv(text)
    earlier = kept.machine.split("; ") if kept else []
    machines = dict.fromkeys([*earlier, machine()])
    cpu_s += kept.cpu_s if kept else 0
    record: dict[str, Any] = {"size": size, "cpu_s": round(cpu_s, 1), "machine": "; ".join(machines)}
    write_text(_record_path(paper, folder), json.dumps(record | {"tables": sorted(data)}) + "\n")
    return Reproduction.of(paper, data, **record)


def load(paper: Paper, folder: Path) -> Reproduction | None:
    """Read a paper's tables. Returns None if they are missing, damaged or of other experiments.

    An optional table is read only if it is there and the record lists it, and so belongs to the same run.
    """
    try:
        record = dict(json.loads(_record_path(paper, folder).read_text(encoding="utf-8")))
        listed, data = record.pop("tables", ()), {}
        for experiment in paper.experiments:
            path = folder / table_path(paper, experiment.name)
            if not experiment.optional or (experiment.name in listed and path.exists()):
                data[experiment.name] = Sheet.from_csv(path.read_text(encoding="utf-8"))
        return Reproduction.of(paper, data, **record)
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _record_path(paper: Paper, folder: Path) -> Path:
    return folder / "tables" / f"{paper.letter.lower()}-run.json"
