"""Splits a batch of cells between threads."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

from rrm_env.jit import Call

Task = Callable[[], None]


class Threads:
    """Runs work that releases the GIL on equal parts of the cells. It can be pickled, and survives a fork."""

    def __init__(self, cells: int, threads: int = 1) -> None:
        count = min(threads, cells)
        edges = [cells * part // count for part in range(count + 1)]
        self._parts = [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    def run(self, work: Callable[[slice], None]) -> None:
        """Call `work` with each slice of the cells, and wait for all of them."""
        first, *others = self._parts
        futures = [_pool(os.getpid(), len(others)).submit(work, part) for part in others]
        try:
            work(first)
        finally:
            for future in futures:
                future.result()

    def bind(self, kernel: Callable[..., None], fixed: tuple[Any, ...], per_cell: tuple[Any, ...]) -> Task:
        """A call of `kernel(*fixed, *per_cell)`, in which each thread takes its cells of `per_cell`."""
        if len(self._parts) == 1:
            return Call(kernel, *fixed, *per_cell)
        return functools.partial(self.run, functools.partial(_call_on_part, kernel, fixed, per_cell))

    def chain(self, *tasks: Any) -> Task:
        """Tasks of `bind` in turn. Each thread takes its cells through all, and so waits only once."""
        if len(self._parts) == 1:
            return functools.partial(_in_turn, tasks)
        return functools.partial(self.run, functools.partial(_in_turn, [task.args[0] for task in tasks]))


def _in_turn(works: Any, *part: slice) -> None:
    for work in works:
        work(*part)


def _call_on_part(kernel: Callable[..., None], fixed: tuple[Any, ...], per_cell: Any, part: slice) -> None:
    kernel(*fixed, *_cut(per_cell, part))


def _cut(value: Any, part: slice) -> Any:
    if not isinstance(value, tuple):
        return None if value is None else value[part]
    parts = (_cut(item, part) for item in value)
    return value._make(parts) if hasattr(value, "_make") else tuple(parts)


def one_blas_thread() -> AbstractContextManager[Any]:
    """For small matrix products, which BLAS's own threads only slow down, many times over on busy cores."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1)
    return limit


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """One pool a process, because a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix=f"rrm-env-{process}")
