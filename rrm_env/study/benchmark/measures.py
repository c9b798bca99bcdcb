"""How each metric is named and scaled, in tables and in figures."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rrm_env.study.benchmark.rows import Result

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_RATE = "{rate}"  # a unit of bit/s that suits the values
# Each metric's heading in a table, its label on an axis, its unit, and the factor to that unit
_MEASURES = {
    "throughput_bps": ("Cell", "Cell throughput", _RATE, 1.0),
    "throughput_p5_bps": ("p5 user", "5th percentile of user throughput", _RATE, 1.0),
    "jain": ("Jain", "Jain's fairness index", "", 1.0),
    "satisfied": ("Satisfied", "Satisfied users", "%", 100.0),
    "loss": ("Loss", "Packet loss", "%", 100.0),
    "delay_mean_s": ("Delay", "Mean packet delay", "ms", 1e3),
    "delay_p99_s": ("p99", "99th percentile of delay", "ms", 1e3),
    "bler": ("BLER", "Block error rate", "%", 100.0),
    "resource_use": ("Use", "Resource use", "%", 100.0),
    "mean_power_w": ("Power", "Mean transmit power", "W", 1.0),
    "energy": ("Energy", "Energy per frame (relative power x ms)", "", 1.0),
    "bits_per_energy": ("Bits/energy", "Bits per unit of energy", "", 1.0),
    "micro_sleep": ("Micro", "Time in micro sleep", "%", 100.0),
    "light_sleep": ("Light", "Time in light sleep", "%", 100.0),
    "deep_sleep": ("Deep", "Time in deep sleep", "%", 100.0),
    "sinr_p5_db": ("p5 SINR", "5th percentile of SINR", "dB", 1.0),
    "sinr_median_db": ("Median SINR", "Median SINR", "dB", 1.0),
    "handovers_per_min": ("Handovers", "Handovers per user and minute", "", 1.0),
    "ping_pongs": ("Ping-pongs", "Ping-pongs among the handovers", "%", 100.0),
    "handover_failures": ("HO failures", "Handover failure rate", "%", 100.0),
    "failures_per_min": ("Failures", "Link and handover failures per user and minute", "", 1.0),
    "interrupted": ("Interrupted", "Time without a link", "%", 100.0),
    "load_balance": ("Balance", "Jain's index of the cells' loads", "", 1.0),
    "decision_frames": ("Frames per decision", "Frames per decision", "", 1.0),
    "cost": ("Cost per frame", "Cost per frame", "", 1.0),
}
# The same for the metrics of one group, whose names end in "_<group>"
OF_A_GROUP = {
    "throughput_bps": ("", "Throughput", _RATE, 1.0),
    "delay_mean_s": ("delay", "Mean packet delay", "ms", 1e3),
    "loss": ("loss", "Packet loss", "%", 100.0),
    "satisfied": ("satisfied", "Satisfied users", "%", 100.0),
    "sla_violations": ("SLA miss", "SLA violations", "%", 100.0),
}
# The estimates of a row that a figure can draw: the label, and the fields of the value and its interval
OF_THE_REWARD = {
    "reward": ("Reward per frame", "mean", "ci_low", "ci_high"),
    "score": ("Score (random = 0, reference = 1)", "score", "score_low", "score_high"),
    "difference": ("Minus reference (reward per frame)", "difference", "difference_low", "difference_high"),
    "gap": ("Gap to the bound (reward per frame)", "gap", "gap_low", "gap_high"),
}


class Measure(NamedTuple):
    """How to show one metric."""

    heading: str
    label: str
    factor: float
    most: float | None = None  # of a scaled value that can never be negative; None if it has no such limits


def measure(name: str, rows: Sequence[Result]) -> Measure:
    """A metric's names with its unit, which suits its values in these rows."""
    kind, group = split_name(name)
    heading, label, unit, factor = OF_A_GROUP[kind] if group else _MEASURES.get(name, (name, name, "", 1.0))
    if group:
        heading, label = f"{group} {heading}", f"{label} of {group}"
    elif name == "throughput_p5_bps" and "sinr_p5_db" in rows[0].metrics:
        heading = "Cell-edge (p5)"
    if unit == _RATE:
        size, unit = rate_unit(max(row.metrics.get(name) or 0 for row in rows))
        factor = 1 / size
    most = (
        1.0
        if name in ("jain", "load_balance")
        else {"%": 100.0, "dB": None, "": None}.get(unit, float("inf"))
    )
    return Measure(
        " ".join(f"{heading} {unit}".split()), f"{label} ({unit})" if unit else label, factor, most
    )


def has_values(name: str, rows: Iterable[Result]) -> bool:
    """Whether any row has a metric, or one of `OF_THE_REWARD`. A gap, for one, needs a bound."""
    if name in OF_THE_REWARD:
        return any(getattr(row, OF_THE_REWARD[name][1]) is not None for row in rows)
    return any(row.metrics.get(name) is not None for row in rows)


def split_name(name: str) -> tuple[str, str | None]:
    """A metric's name without its group, and that group if it has one."""
    kind = next((kind for kind in OF_A_GROUP if name.startswith(f"{kind}_")), None)
    return (name, None) if kind is None else (kind, name.removeprefix(f"{kind}_"))


def groups_in(metrics: Iterable[str]) -> list[str]:
    """The groups that have metrics of their own, in the scenario's order."""
    pairs = sorted(map(split_name, metrics), key=lambda pair: pair[0] != "throughput_bps")
    return list(dict.fromkeys(group for _, group in pairs if group))


def telling_metrics(row: Result) -> list[str]:
    """The metrics of the whole cell that tell policies apart, in the order of the tables.

    Where groups offer different traffic, the lowest throughputs are those of the users who ask for least. So
    the 5th percentile and Jain's index then describe the traffic, and not the policy.
    """
    mixed = "loss" in row.metrics and len(groups_in(row.metrics)) > 1
    left_out = {"decision_frames", "cost", *(("throughput_p5_bps", "jain") if mixed else ())}
    names = [name for name in (*_MEASURES, *row.metrics) if name in row.metrics and not split_name(name)[1]]
    return [name for name in dict.fromkeys(names) if name not in left_out]


def rate_unit(largest_bps: float) -> tuple[float, str]:
    """The size and the name of a unit in which that rate is at least 1."""
    size, prefix = next(((size, prefix) for size, prefix in _PREFIXES if largest_bps >= size), (1.0, ""))
    return size, f"{prefix}bit/s"
