"""Splits a batch of cells between threads."""

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import numba


class Threads:
    """Runs work that releases the GIL on equal parts of the cells. It can be pickled, and survives a fork.

    Each of the `envs` environments has one cell for each of its `sites`, and those stay on one thread.
    """

    def __init__(self, envs: int, threads: int = 1, sites: int = 1) -> None:
        self.count = min(threads, envs)
        edges = [sites * (envs * thread // self.count) for thread in range(self.count + 1)]
        self.cells = [slice(start, stop) for start, stop in itertools.pairwise(edges)]  # of each thread

    def run(self, work: Callable[[int], object]) -> None:
        """Call `work(thread)` on each thread, counted from 0, and wait for all of them."""
        if self.count == 1:
            work(0)
            return
        pool = _pool(os.getpid(), self.count - 1)
        futures = [pool.submit(work, thread) for thread in range(1, self.count)]
        try:
            work(0)
        finally:
            for future in futures:
                future.result()


class BoundKernel:
    """A kernel together with the arrays that it always works on.

    `bound.on_thread[i]()` calls `kernel(*shared, *per_cell)`, with the arrays in `per_cell` cut to thread i's
    cells. An array may have a row for each environment instead. The call skips Numba's check of the
    arguments' types, which would cost more than a small frame.
    """

    def __init__(
        self,
        kernel: Callable[..., Any],
        shared: tuple[Any, ...],
        per_cell: tuple[Any, ...],
        threads: Threads,
    ) -> None:
        self._kernel, self._shared, self._per_cell, self._threads = kernel, shared, per_cell, threads

    @functools.cached_property
    def on_thread(self) -> list[Callable[[], Any]]:
        """The call for each thread. The first use compiles the kernel, or loads it from disk."""
        return [self._prepare(cells) for cells in self._threads.cells]

    def __getstate__(self) -> dict[str, Any]:
        """The calls hold views of the arrays, which a copy would detach from them."""
        return {name: value for name, value in vars(self).items() if name != "on_thread"}

    def _prepare(self, cells: slice) -> Callable[[], Any]:
        arguments = (*self._shared, *_cut(self._per_cell, cells, self._threads.cells[-1].stop))
        return functools.partial(_compiled(self._kernel, arguments), *arguments)


class Stages:
    """Bound kernels that run one after another. Each thread runs all of them on its own cells."""

    def __init__(
        self, repeated: Sequence[BoundKernel], last: Sequence[BoundKernel], threads: Threads
    ) -> None:
        self._repeated, self._last, self._threads = tuple(repeated), tuple(last), threads

    def run(self, times: int = 1, finish: bool = True) -> None:
        """Run the `repeated` kernels so many times, and then, to `finish`, the `last` ones once."""
        kernels = self._repeated * times + self._last if finish else self._repeated * times
        if self._threads.count > 1:
            self._threads.run(lambda thread: [kernel.on_thread[thread]() for kernel in kernels])
        else:
            for kernel in kernels:
                kernel.on_thread[0]()


class TypedKernel:
    """A kernel whose arguments change between calls, but whose argument types never do.

    Numba checks those types in the first call alone. So the caller must make sure of each array's dtype,
    number of axes and C order.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel

    def call(self, *arguments: Any) -> Any:
        """Run the kernel. The first call puts the compiled code in this method's place."""
        vars(self)["call"] = _compiled(self._kernel, arguments)
        return self.call(*arguments)

    def __reduce__(self) -> Any:
        return TypedKernel, (self._kernel,)


def _compiled(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """The machine code for these arguments. A plain function, as under NUMBA_DISABLE_JIT, is itself."""
    return kernel.compile(tuple(map(numba.typeof, arguments))) if hasattr(kernel, "compile") else kernel


def _cut(value: Any, cells: slice, total: int) -> Any:
    """The rows of an array, or of each array in a tuple, that belong to some of the `total` cells."""
    if value is None:
        return None
    if not isinstance(value, tuple):
        return value[cells.start * len(value) // total : cells.stop * len(value) // total]
    items = (_cut(item, cells, total) for item in value)
    return value._make(items) if hasattr(value, "_make") else tuple(items)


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
    """One pool for each process, because a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix=f"rrm-env-{process}")
