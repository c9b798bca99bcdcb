"""The rows of one scenario as cells of text, which the terminal, HTML, LaTeX and Markdown all show."""

import math
from collections.abc import Sequence

from rrm_env.study.benchmark.measures import OF_A_GROUP, groups_in, measure, split_name, telling_metrics
from rrm_env.study.benchmark.rows import ALL_GAINS, Result, estimate_of

Table = list[list[str]]  # the first row is the header

MISSING = "-"
FEW_EPISODES = 10  # below which a caption warns


def caption(rows: Sequence[Result]) -> str:
    """A table's caption: the episodes, reference and bound that its rows share."""
    first = rows[0]
    seeds = first.episodes.seeds
    episodes = "episodes" if len(seeds) > 1 else "episode"
    parts = [f"{len(seeds)} {episodes} from seed {seeds[0]}"]
    if first.difference is not None:
        parts.append(f"reference {first.reference}")
    if first.bound is not None:
        parts.append(f"bound {number(first.bound, 5)}")
    if len(seeds) > 1:
        rough = f" (rough, with fewer than {FEW_EPISODES} episodes)" if len(seeds) < FEW_EPISODES else ""
        parts.append(f"95% intervals{rough}")
    return ", ".join(parts)


def best_first(rows: Sequence[Result]) -> list[Result]:
    """The rows by their means. Those that agree to nine digits tie, and the reference then comes first."""
    return sorted(rows, key=lambda row: (-float(f"{row.mean:.8e}"), row.policy != row.reference))


def reward_table(rows: Sequence[Result]) -> Table:
    """Rewards, costs, scores and decision times. A column with nothing in it is left out."""
    decimals = _decimals(rows)
    columns = {
        "Reward per frame": [_interval(r.mean, r.ci_low, r.ci_high, decimals) for r in rows],
        "Cost per frame": [_interval(*estimate_of("cost", r), None) for r in rows],
        "Score": [_interval(r.score, r.score_low, r.score_high, 3) for r in rows],
        "Minus reference": [
            _interval(r.difference, r.difference_low, r.difference_high, decimals) for r in rows
        ],
        "Gap to bound": [_interval(r.gap, None, None, decimals) for r in rows],
        "Frames per decision": [
            number(r.metrics["decision_frames"] or 0, 1) if "decision_frames" in r.metrics else MISSING
            for r in rows
        ],
        "Knows all gains": ["yes" if r.advantage == ALL_GAINS else MISSING for r in rows],
        "Decision µs": [number(r.decision_s * 1e6) for r in rows],
    }
    return _table(rows, columns)


def metric_tables(rows: Sequence[Result]) -> list[Table]:
    """The metrics of the whole cell, and those of each group if there are several."""
    metrics = rows[0].metrics
    groups, cell = groups_in(metrics), telling_metrics(rows[0])
    if len(groups) == 1:  # only what the cell's own metrics do not repeat
        return [
            _metric_table(rows, [*cell, *(name for name in metrics if split_name(name)[0] not in metrics)])
        ]
    of_groups = [name for group in groups for kind in OF_A_GROUP if (name := f"{kind}_{group}") in metrics]
    return [_metric_table(rows, names) for names in (cell, of_groups) if names]


def _metric_table(rows: Sequence[Result], names: Sequence[str]) -> Table:
    columns = {}
    for name in names:
        shown, values = measure(name, rows), [row.metrics[name] for row in rows]
        columns[shown.heading] = [
            MISSING if value is None else number(value * shown.factor) for value in values
        ]
    return _table(rows, columns)


def number(value: float, digits: int = 3) -> str:
    """Format with at least `digits` significant digits. Only very large or small values get an exponent."""
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return f"{value:.{max(digits - 1 - size, 0)}f}" if -4 <= size < 7 else f"{value:.{digits - 1}e}"


def _decimals(rows: Sequence[Result]) -> int | None:
    """The decimal places that give the best reward four digits, or None if it needs an exponent."""
    best = max([row.mean for row in rows if row.advantage is None] or [row.mean for row in rows])
    size = math.floor(math.log10(abs(best) or 1))
    return max(3 - size, 0) if -4 <= size < 7 else None


def _interval(value: float | None, low: float | None, high: float | None, decimals: int | None) -> str:
    def formatted(one: float) -> str:
        return number(one, 4) if decimals is None or abs(one) >= 1e7 else f"{one:z.{decimals}f}"

    if value is None:
        return MISSING
    if low is None or high is None:
        return formatted(value)
    return f"{formatted(value)} [{formatted(low)}, {formatted(high)}]"


def _table(rows: Sequence[Result], columns: dict[str, list[str]]) -> Table:
    kept = [[heading, *cells] for heading, cells in columns.items() if set(cells) != {MISSING}]
    return [list(line) for line in zip(["Policy", *(row.policy for row in rows)], *kept, strict=True)]
