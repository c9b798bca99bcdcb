"""Splits a batch of cells between threads."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

T = TypeVar("T")


class Threads:
    """Runs work that releases the GIL on equal parts of the cells. It can be pickled, and survives a fork."""

    def __init__(self, cells: int, threads: int = 1) -> None:
        count = min(threads, cells)
        edges = [cells * part // count for part in range(count + 1)]
        self._parts = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        self.several = count > 1

    def run(self, work: Callable[[slice], T]) -> list[T]:
        """What `work` returns for each slice of the cells."""
        first, *others = self._parts
        futures = [_pool(os.getpid(), len(others)).submit(work, part) for part in others]
        try:
            mine = work(first)
        finally:
            wait(futures)
        return [mine, *(future.result() for future in futures)]

    def call(self, kernel: Callable[..., Any], fixed: tuple[Any, ...], per_cell: tuple[Any, ...]) -> Any:
        """`kernel(*fixed, *per_cell)`, with `per_cell` cut along its cell axis. Returns any truthy result."""
        if not self.several:
            return kernel(*fixed, *per_cell)
        return next(filter(None, self.run(lambda part: kernel(*fixed, *_cut(per_cell, part)))), None)


def _cut(value: Any, part: slice) -> Any:
    if not isinstance(value, tuple):
        return None if value is None else value[part]
    parts = (_cut(item, part) for item in value)
    return value._make(parts) if hasattr(value, "_make") else tuple(parts)


@functools.cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """One pool a process, because a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix=f"rrm-env-{process}")
