"""The rows of one scenario as cells of text, which the terminal, HTML, LaTeX and Markdown all show."""

import math
from collections.abc import Sequence

from rrm_env.study.benchmark.rows import ALL_GAINS, Result

Table = list[list[str]]  # the first row is the header

MISSING = "-"
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_METRICS = {  # heading, and the factor from the metric's own unit
    "jain": ("Jain", 1.0),
    "resource_use": ("Use %", 100.0),
    "mean_power_w": ("Power W", 1.0),
    "delay_mean_s": ("Delay ms", 1e3),
    "delay_p99_s": ("p99 ms", 1e3),
    "loss": ("Loss %", 100.0),
    "bler": ("BLER %", 100.0),
    "sinr_p5_db": ("p5 SINR dB", 1.0),
    "sinr_median_db": ("Median SINR dB", 1.0),
}
_RATES = {"throughput_bps": "Cell", "throughput_p5_bps": "p5 user"}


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
        parts.append("95% intervals")
    return ", ".join(parts)


def reward_table(rows: Sequence[Result]) -> Table:
    """Rewards, scores and decision times. A column with nothing in it is left out."""
    decimals = _decimals(rows)
    columns = {
        "Reward per frame": [_interval(r.mean, r.ci_low, r.ci_high, decimals) for r in rows],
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


def metric_table(rows: Sequence[Result]) -> Table:
    """The episodes' metrics, in units that suit their size."""
    columns = {}
    for name in rows[0].metrics:
        values = [row.metrics[name] for row in rows]
        if name == "decision_frames":  # `reward_table` shows it
            continue
        if name.startswith("sla_violations_"):
            heading, factor = f"{name.removeprefix('sla_violations_')} SLA miss %", 100.0
        elif name in _RATES:
            size, unit = rate_unit(max(value or 0 for value in values))
            at_edge = name == "throughput_p5_bps" and "sinr_p5_db" in rows[0].metrics
            heading, factor = f"{'Cell-edge (p5)' if at_edge else _RATES[name]} {unit}", 1 / size
        elif name.startswith("loss_"):
            heading, factor = f"{name.removeprefix('loss_')} loss %", 100.0
        else:
            heading, factor = _METRICS.get(name, (name, 1.0))
        columns[heading] = [MISSING if value is None else number(value * factor) for value in values]
    return _table(rows, columns)


def rate_unit(largest_bps: float) -> tuple[float, str]:
    """The size and the name of a unit in which that rate is at least 1."""
    size, prefix = next(((size, prefix) for size, prefix in _PREFIXES if largest_bps >= size), (1.0, ""))
    return size, f"{prefix}bit/s"


def number(value: float, digits: int = 3) -> str:
    """Format with at least `digits` significant digits. Only very large or small values get an exponent."""
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return f"{value:.{max(digits - 1 - size, 0)}f}" if -4 <= size < 7 else f"{value:.{digits - 1}e}"


def _decimals(rows: Sequence[Result]) -> int | None:
    """The decimal places that give the best reward four digits, or None if it needs an exponent."""
    size = math.floor(math.log10(abs(max(row.mean for row in rows)) or 1))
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
