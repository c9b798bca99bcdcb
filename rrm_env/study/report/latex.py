"""The results as booktabs tables."""

import re

from rrm_env.study.benchmark.capacity import capacity_tables
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.tables import MISSING, Table, caption, metric_tables, reward_table

_MOST_PLAIN_COLUMNS = 7  # a wider table has headings of two lines, so that it is shrunk less
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after \\ or a rule, these would start its argument
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "µ": r"$\mu$",
    }
)


def latex_tables(results: Results) -> str:
    """The tables of each scenario, to `\\input`: rewards, metrics, and those of each group."""
    parts = ["% Needs \\usepackage{booktabs,adjustbox}.\n"]
    for title, rows in results.by_title().items():
        heading = results.heading(title)
        parts.append(_table(reward_table(rows), f"{heading}: {caption(rows)}."))
        parts += [_table(table, f"{heading}: means over the same episodes.") for table in metric_tables(rows)]
    parts += [
        _table(table, f"{legend}.")
        for legend, table in capacity_tables(results.rows, results.settings.scenarios)
    ]
    return "\n".join(parts)


def _table(table: Table, legend: str) -> str:
    header, *body = table
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_text(legend)}}}",
        r"\begin{adjustbox}{max width=\linewidth}",
        rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        r"\toprule",
        " & ".join(map(_stacked if len(header) > _MOST_PLAIN_COLUMNS else _text, header)) + r" \\",
        r"\midrule",
        *(" & ".join([_text(name), *map(_numbers, cells)]) + r" \\" for name, *cells in body),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{adjustbox}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _text(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)


def _stacked(heading: str) -> str:
    of_a_group = heading.endswith(("loss %", "miss %", "satisfied %", "delay ms"))
    first, _, rest = heading.partition(" ") if of_a_group else heading.rpartition(" ")
    return rf"\shortstack[r]{{{_text(first)}\\{_text(rest)}}}" if first else _text(heading)


def _numbers(cell: str) -> str:
    powers = re.sub(r"e([+-]\d+)", lambda match: rf"\times10^{{{int(match[1])}}}", cell.replace(" [", r"\;["))
    return "--" if cell == MISSING else f"${powers}$"
