"""Runs units of work here, on local cores, or on a Dask cluster, and yields each as it finishes."""

import numbers
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from rrm_env.study.execution.provenance import code_digest
from rrm_env.study.execution.units import Fault, Outcome, Unit, run_unit

Finished = Generator[tuple[str, Outcome], None, None]  # each unit's key and outcome

MAX_JOBS = 1024
_CONNECT_S = 10


def checked_jobs(jobs: int) -> int:
    """The number of processes that `jobs` asks for."""
    if not isinstance(jobs, numbers.Integral) or not (jobs == -1 or 1 <= jobs <= MAX_JOBS):
        raise ValueError(f"jobs must be from 1 to {MAX_JOBS:,}, or -1 for one a core, not {jobs!r}")
    if jobs == -1:
        from joblib import cpu_count

        return int(cpu_count())
    return int(jobs)


def on_cores(units: Sequence[Unit], jobs: int) -> Finished:
    """Run the units in this process if `jobs` is 1, and otherwise in `jobs` worker processes.

    If a worker dies, its whole pool fails. The remaining units are tried once more together, and then one at
    a time, which shows the unit that kills its worker.
    """
    if jobs == 1:
        yield from map(_keyed, units)
        return
    pending = {unit.key: unit for unit in units}
    for _ in range(2):
        for key, outcome in _in_pool(list(pending.values()), jobs):
            del pending[key]
            yield key, outcome
    for key, unit in pending.items():
        yield key, dict(_in_pool([unit], jobs)).get(key, _killed(unit))


def on_cluster(units: Sequence[Unit], address: str, say: Callable[[str], None]) -> Finished:
    """Run the units on a Dask cluster, whose scheduler gives a dead worker's units to the other workers."""
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            say(f"the cluster at {address} has no workers yet; waiting for one")
        # Each scenario and policy is sent once, as a task. Scattered data would be lost if its worker died.
        payloads = {
            id(serialised): serialised for unit in units for serialised in (unit.scenario, unit.builder)
        }
        sent = {key: client.submit(_identity, serialised, pure=False) for key, serialised in payloads.items()}
        futures = {}
        for unit in units:
            arguments = sent[id(unit.scenario)], sent[id(unit.builder)], unit.seeds, unit.simulator
            futures[client.submit(_run_if_same_code, code_digest(), *arguments, pure=False)] = unit
        for future in as_completed(list(futures), loop=client.loop):
            unit = futures.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = _killed(unit)
            except Exception as error:  # a policy's own errors come back as outcomes
                raise ValueError(f"the cluster at {address} could not do the work: {error!r}") from error
            yield unit.key, outcome


def _in_pool(units: Sequence[Unit], jobs: int) -> Iterator[tuple[str, Outcome]]:
    """Run the units in one pool of processes. If a worker dies, it stops early without an error."""
    from joblib import Parallel, delayed

    if not units:
        return
    # Loky mistakes the import of torch for a memory leak, and replaces the worker. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    pool = Parallel(jobs, backend="loky", return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(delayed(_keyed)(unit) for unit in units)
    except BrokenProcessPool:
        return


def _keyed(unit: Unit) -> tuple[str, Outcome]:
    return unit.key, run_unit(unit.scenario, unit.builder, unit.seeds, unit.simulator)


def _killed(unit: Unit) -> Fault:
    seeds = f"seeds {unit.seeds[0]} to {unit.seeds[-1]}"
    return Fault(unit.seeds[0], f"its worker process died on {seeds}, by a crash or for lack of memory")


def _identity(value: Any) -> Any:
    return value


def _run_if_same_code(digest: str, *arguments: Any) -> Outcome:
    if digest != code_digest():
        raise ValueError("a worker has other rrm-env code or weights; install the same version everywhere")
    return run_unit(*arguments)
