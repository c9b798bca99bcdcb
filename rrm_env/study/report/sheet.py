"""The CSV files: a line for each episode of each policy, and one for each of its users."""

import csv
import io
import math
from typing import Any

import numpy as np

from rrm_env.study.benchmark.cases import value_text
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.episodes import OF_USERS


def episode_sheet(results: Results) -> str:
    """The episodes as CSV text. Numbers keep every digit, and a metric that a scenario lacks is empty."""
    heading, rows = _named_rows(results)
    metrics = list(dict.fromkeys(name for row, _ in rows for name in row.metrics))
    writer = csv.writer(text := io.StringIO())
    writer.writerow([*heading, "seed", "reward", "bound", "decision_s", *metrics])
    for row, names in rows:
        episodes = row.episodes
        columns = [episodes.seeds, episodes.reward, row.episode_bounds, episodes.decision_s]
        columns += [episodes.metrics.get(name) for name in metrics]
        lists = [[""] * len(episodes) if column is None else column.tolist() for column in columns]
        writer.writerows([*names, *line] for line in zip(*lists, strict=True))
    return text.getvalue()


def user_sheet(results: Results) -> str:
    """Each user of each episode as CSV text. What a user has no value of is empty."""
    heading, rows = _named_rows(results)
    writer = csv.writer(text := io.StringIO())
    metrics = [name.removeprefix("user_") for name in OF_USERS]
    writer.writerow([*heading, "seed", "site", "user", "group", *metrics])
    for row, names in rows:
        episodes, groups = row.episodes, results.settings.scenarios[row.title]["groups"]
        members = [_cell(name) for name, group in groups.items() for _ in range(group["users"])]
        rates = episodes.user_throughput_bps
        columns = [getattr(episodes, name) for name in OF_USERS]
        table = np.stack([one if one.size else np.full(rates.shape, np.nan) for one in columns], axis=-1)
        for episode, index in np.argwhere(~np.isnan(rates)).tolist():
            site, user = divmod(index, len(members))
            values = ["" if math.isnan(value) else value for value in table[episode, index].tolist()]
            writer.writerow([*names, episodes.seeds[episode], site, user, members[user], *values])
    return text.getvalue()


def _named_rows(results: Results) -> tuple[list[str], list[tuple[Result, list[str]]]]:
    """The headings of the first columns, and each row that pools no others with its cells in them."""
    rows = [row for row in results if not row.runs]
    swept = list(dict.fromkeys(key for row in rows for key in row.sweep))
    # A swept key could be named like another column, as `reward` is.
    heading = ["scenario", *(f"sweep.{key}" for key in swept), "policy"]
    values = [(row.scenario, *(row.sweep[key] for key in swept), row.policy) for row in rows]
    return heading, [(row, [*map(_cell, own)]) for row, own in zip(rows, values, strict=True)]


def _cell(value: Any) -> str:
    """A value as a CSV cell. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value_text(value)
