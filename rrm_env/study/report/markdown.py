"""The leaderboard: one Markdown page of results, each table with its command."""

import re
from collections.abc import Mapping

from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.benchmark.tables import Table, best_first, caption, metric_tables, reward_table

_INTRODUCTION = """\
Every policy of a table meets the same test episodes, and the best mean comes first. The score is 0 for
`random` and 1 for the scenario's reference. "Minus reference" is paired episode by episode, so a policy
differs from the reference where that interval excludes 0. No policy can pass the bound, where one was
computed, but a bound can be loose. The summary leaves out the policies that have an advantage over an agent:
they decide more often than it may, or know all gains."""


def leaderboard_page(results: Results, command: str | None, commands: Mapping[str, str | None]) -> str:
    """The page as Markdown. It shows the `command` that wrote it, and the `commands` for each scenario."""
    settings = results.settings
    releases = ", ".join(f"{name} {version}" for name, version in settings.versions.items())
    ranked = {title: best_first(rows) for title, rows in results.by_title().items()}
    summary = [["Scenario", "Best policy", "Episodes", "Reward per frame", "Score", "Gap to bound"]]
    for title, rows in ranked.items():
        rows = [row for row in rows if row.advantage is None] or rows
        best = dict(zip(*reward_table(rows)[:2], strict=True)) | {"Episodes": str(len(rows[0].episodes))}
        summary.append([title, _winner(rows[0]), *(best.get(heading, "-") for heading in summary[0][2:])])
    parts = ["# Leaderboard", _INTRODUCTION, "This command writes the page:", f"```sh\n{command}\n```"]
    parts += [f"Measured on {settings.machine}, with {releases}.", markdown_table(summary, left=2)]
    for title, rows in ranked.items():
        about = [settings.scenarios[title]["description"].rstrip("."), caption(rows)]
        parts += [f"## {_text(title)}", _text(". ".join(filter(None, about))) + "."]
        parts += [
            f"```sh\n{commands[title]}\n```",
            markdown_table(reward_table(rows)),
            *map(markdown_table, metric_tables(rows)),
        ]
    if remarks := [*results.notes, *map(str, results.failures)]:
        parts += ["## Notes", "\n".join(f"- {_text(remark)}" for remark in remarks)]
    return "\n\n".join(parts) + "\n"


def _winner(best: Result) -> str:
    """The best policy's name, and the reference's too if the difference from it is not clear."""
    low, high = best.difference_low, best.difference_high
    is_tie = best.policy != best.reference and low is not None and high is not None and low <= 0 <= high
    return f"{best.policy}, tied with {best.reference}" if is_tie else best.policy


def markdown_table(table: Table, left: int = 1) -> str:
    """A table whose first `left` columns are text, and whose others are numbers."""
    header, *body = ([*map(_text, row[:left]), *(c.replace("|", r"\|") for c in row[left:])] for row in table)
    rule = ["---"] * left + ["---:"] * (len(header) - left)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def _text(text: str) -> str:
    return re.sub(r"([\\`*_<>|\[\]])", r"\\\1", " ".join(text.split()))
