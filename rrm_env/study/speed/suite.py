"""The sections of `rrm speed`, and their table."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rrm_env.names import unknown
from rrm_env.study.display import text_table
from rrm_env.study.speed import frames, growth
from rrm_env.study.speed.timing import Measurement

SECTIONS: dict[str, Callable[[int], Iterator[Measurement]]] = {
    "frames": frames.frame_costs,
    "slicing": partial(frames.task_cost, "Slicing", "backlog-split"),
    "energy": partial(frames.task_cost, "Energy", "just-in-time"),
    "sites": growth.site_costs,
    "mobility": growth.mobility_costs,
    "external": frames.external_cost,
    "ns3": frames.ns3_gain,
    "solvers": frames.solver_costs,
    "threads": frames.thread_gain,
    "training": frames.training_share,
    "scaling": growth.scaling,
    "footprint": growth.footprint,
    "compiling": growth.compiling,
    "soak": growth.soak,
}


def measure(sections: Sequence[str] = (), repeats: int = 5) -> Iterator[Measurement]:
    """Measure the sections, by default all but the long soak. Run it while the machine is idle."""
    from threadpoolctl import threadpool_limits

    for name in sections:
        if name not in SECTIONS:
            raise ValueError(unknown("section", name, SECTIONS))
    with threadpool_limits(1):
        for name in sections or [name for name in SECTIONS if name != "soak"]:
            yield from SECTIONS[name](repeats)


def table(measurements: Sequence[Measurement]) -> str:
    """The measurements as a text table, one in each line."""
    rows = [("Case", "Measured", "Target", "Met", "Detail")]
    for one in measurements:
        target = f"<= {one.at_most:.3g}" if one.at_most is not None else f">= {one.at_least:.3g}"
        measured = f"{one.value:.3g} {one.unit}"
        rows.append((one.case, measured, target, "yes" if one.met else "NO", one.detail))
    return text_table(rows, left=5)
