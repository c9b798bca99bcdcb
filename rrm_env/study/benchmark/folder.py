"""The result folder: writes it without damaging what is there, and reads it back."""

import dataclasses
import filecmp
import itertools
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from rrm_env.files import read_arrays, replacing, write_arrays
from rrm_env.numerics.arrays import Array
from rrm_env.study.benchmark.results import Results, Settings
from rrm_env.study.benchmark.rows import Failure, Result
from rrm_env.study.execution.store import DAMAGED, MAX_BYTES, from_arrays, to_arrays

FORMAT = 1

_INDEX, _ARRAYS, _WORK, _EARLIER = "results.json", "episodes.npz", ".work", "earlier"
_OUTPUTS = (_INDEX, _ARRAYS, "episodes.csv", "users.csv", "table.tex", "report.html", "figures")


def prepare(folder: Path) -> Path:
    """Check that results can be written to the folder, and return its subfolder for finished work."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; results need a folder")
    if not (folder / _WORK).is_dir() and not (folder / _ARRAYS).is_file():
        for name in _OUTPUTS:
            if (folder / name).exists():
                raise ValueError(f"{folder} is not a result folder, and already has {name}; choose another")
    (folder / _WORK).mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder / _WORK).close()  # fail before the work if nothing can be written
    return folder / _WORK


def save_results(results: Results, folder: str | os.PathLike[str]) -> None:
    """Write the JSON, CSV, LaTeX, HTML and PDF files. Different earlier ones move to `earlier/1`, `2`, ...

    All files are written before any is moved. results.json is moved out first and moved in last, so a folder
    that has it is complete.
    """
    from rrm_env.study.report import documents

    root = Path(folder)
    work = prepare(root)
    files = {_INDEX: _index(results), **documents(results)}
    with tempfile.TemporaryDirectory(dir=work) as staging:
        Path(staging, "figures").mkdir()
        for name, content in files.items():
            with replacing(Path(staging, name)) as file:
                file.write(content)
        write_arrays(Path(staging, _ARRAYS), _arrays(results))
        if not any(filecmp.cmpfiles(staging, root, [*files, _ARRAYS], shallow=False)[1:]):
            return
        if old := [name for name in _OUTPUTS if (root / name).exists()]:
            places = (root / _EARLIER / str(count) for count in itertools.count(1))
            archive = next(place for place in places if not place.exists())
            archive.mkdir(parents=True)
            for name in old:
                (root / name).rename(archive / name)
        for name in reversed(_OUTPUTS):
            Path(staging, name).rename(root / name)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """What `bench(out=folder)` returned. Loading runs no code from the folder."""
    root = Path(folder)
    if not (root / _INDEX).is_file():
        raise ValueError(f"{root} has no {_INDEX}; if its benchmark was interrupted, run it again to finish")
    try:
        index = json.loads((root / _INDEX).read_bytes())
        if index["format"] == FORMAT:
            return _results(index, read_arrays(root / _ARRAYS, MAX_BYTES))
    except DAMAGED as error:
        raise ValueError(f"{root} is damaged, or is not a result folder: {error!r}") from None
    raise ValueError(f"{root} has format {index['format']!r}; this rrm-env reads format {FORMAT}")


def _index(results: Results) -> bytes:
    index = {
        "format": FORMAT,
        "results": [row.as_dict() for row in results],
        "references": [row.as_dict() for row in results.references],
        "failures": [dataclasses.asdict(failure) for failure in results.failures],
        "notes": results.notes,
        "settings": dataclasses.asdict(results.settings),
    }
    return json.dumps(index, indent=2, allow_nan=False).encode() + b"\n"


def _arrays(results: Results) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for position, row in enumerate([*results, *results.references]):
        arrays |= {f"{position}.{name}": values for name, values in to_arrays(row.episodes).items()}
        if row.episode_bounds is not None:
            arrays[f"{position}.bound"] = row.episode_bounds
    return arrays


def _results(index: dict[str, Any], arrays: dict[str, Array]) -> Results:
    by_row: dict[int, dict[str, Array]] = {}
    for key, values in arrays.items():
        position, _, name = key.partition(".")
        by_row.setdefault(int(position), {})[name] = values
    rows = []
    for number, row in enumerate([*index["results"], *index.get("references", ())]):
        bounds = by_row[number].pop("bound", None)
        rows.append(Result(**row, episodes=from_arrays(by_row[number]), episode_bounds=bounds))
    failures = [Failure(**failure) for failure in index["failures"]]
    asked = len(index["results"])
    return Results(rows[:asked], failures, index["notes"], Settings(**index["settings"]), rows[asked:])
