"""Reads OMNeT++'s output vectors, from a `.vec` file or from the CSV that `opp_scavetool` exports.

Both become a table with a row for each sample: its module, its vector's name, its time and its value.
"""

import csv
import re
import shlex
from collections.abc import Iterator

from rrm_env.traces.formats.dialect import Row
from rrm_env.traces.limits import MAX_BYTES, check_lines
from rrm_env.traces.table import Table, table_of

_NAMES = ["time_s", "module", "run", "name", "value"]
_DECLARATION = re.compile(r"^vector \d+\s+\S+\s+\S", re.M)
_EXPORT = re.compile(r"^(?=.*\bvectime\b)(?=.*\bvecvalue\b)", re.I | re.M)


def is_omnet(text: str) -> bool:
    """Whether a text is in one of the two formats."""
    return bool(_EXPORT.search(text[:2000]) or _DECLARATION.search(text))


def read_vectors(text: str) -> Table:
    """The samples of all vectors."""
    check_lines(text.count("\n"))
    lines = text.split("\n")
    header = _EXPORT.search(text[:2000])
    rows = _exported(lines, text.count("\n", 0, header.start())) if header else _recorded(lines)
    return table_of(_NAMES, rows)


def _recorded(lines: list[str]) -> Iterator[Row]:
    """The samples of a `.vec` file. After "vector 3 MODULE NAME ETV", "3 ..." is event, time and value."""
    vectors: dict[str, tuple[str, str, str]] = {}
    run = ""
    for number, line in enumerate(lines, 1):
        if not (words := line.split()):
            continue
        if words[0] == "run":
            run = " ".join(words[1:])[:200]
        elif _DECLARATION.match(line):
            try:
                _, key, module, name, order = [*shlex.split(line[:2000]), "TV"][:5]
            except ValueError:
                raise ValueError(f"line {number} is not a vector's declaration") from None
            vectors[key] = module[:200], name[:200], order if {"T", "V"} <= set(order) else "TV"
        elif words[0].isdigit():
            module, name, order = vectors.get(words[0], ("", "", ""))
            if order and len(words) == 1 + len(order):
                yield number, [words[1 + order.index("T")], module, run, name, words[1 + order.index("V")]]
            elif number < len(lines):  # the last line of a run that was stopped may be unfinished
                raise ValueError(f"line {number} fits no vector that is declared above it")


def _exported(lines: list[str], header: int) -> Iterator[Row]:
    """The samples of a CSV export. Each row holds a whole vector, as a list that may be in brackets."""
    separator = max(",;\t", key=lines[header].count)
    names = [name.strip(' "').lower() for name in lines[header].split(separator)]
    limit = csv.field_size_limit(MAX_BYTES)
    try:
        reader = csv.DictReader(
            lines[header + 1 :], names, delimiter=separator, restval="", skipinitialspace=True
        )
        samples = 0
        for row in reader:
            line = header + 1 + reader.line_num
            times, values = (
                re.findall(r"[^\s\[\]]+(?<!,)", row.get(key, "")) for key in ("vectime", "vecvalue")
            )
            if "..." in times:
                raise ValueError(f"line {line} has '...' in place of most values; export the vectors whole")
            if len(times) != len(values):
                raise ValueError(f"line {line} has {len(times)} times but {len(values)} values")
            check_lines(samples := samples + len(times))
            labels = [row.get(name, "").strip()[:200] for name in _NAMES[1:4]]
            yield from ((line, [t, *labels, v]) for t, v in zip(times, values, strict=True))
    except csv.Error as error:
        raise ValueError(f"this export of OMNeT++ vectors is damaged ({error})") from None
    finally:
        csv.field_size_limit(limit)
