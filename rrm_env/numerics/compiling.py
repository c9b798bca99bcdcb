"""What happens around each compilation: the user is told of the wait, and an error names its kernel."""

import gc
import logging
import os
import sys
import time
from typing import Any

from numba.core import event

# An environment variable, so that worker processes inherit it. If it is set, every compilation is announced.
SHOW_EACH = "RRM_ENV_SHOW_COMPILING"
_NOTICE_AFTER_S = 2.0  # of compiling, before a program's user is told why nothing happens


def listen_to_the_compiler() -> None:
    """Register the listeners for Numba's compilations. A second call would register them twice."""
    event.register("numba:compile", _Wait())
    event.register("numba:compile", _ErrorNote())


def _is_ours(function: Any) -> bool:
    return str(function.__module__).startswith("rrm_env.")


class _Wait(event.Listener):  # type: ignore[misc]
    """Tells the user that the wait is for the compiler, and shortens it by pausing the garbage collector."""

    def __init__(self) -> None:
        self.open: list[Any] = []  # the kernel that is being compiled, and then those that it calls
        self.first_s: float | None = None
        self.told = self.paused = False

    def on_start(self, started: Any) -> None:
        self.open.append(started.data["dispatcher"])
        kernel, outermost = self.open[0], len(self.open) == 1
        if not _is_ours(kernel.py_func):
            return
        if outermost and gc.isenabled():
            self.paused = True
            gc.disable()
        self.first_s = self.first_s or time.monotonic()
        log, each = logging.getLogger("rrm_env"), bool(os.environ.get(SHOW_EACH))
        if not self.told and (each or time.monotonic() - self.first_s > _NOTICE_AFTER_S):
            self.told = True
            later = "later runs load them from disk"
            if kernel.stats.cache_path is None:
                later = "set NUMBA_CACHE_DIR to a writable folder to keep them"
            log.warning("rrm-env is compiling its kernels on first use; %s", later)
        if each and outermost:
            log.warning("  compiling %s", kernel.py_func.__name__.lstrip("_"))

    def on_end(self, ended: Any) -> None:
        self.open.pop()
        if self.paused and not self.open:
            self.paused = False
            gc.enable()


class _ErrorNote(event.Listener):  # type: ignore[misc]
    """Ends a compiler error with the kernel at fault, which Numba's long message can leave out."""

    def __init__(self) -> None:
        self.handled: list[BaseException | None] = []  # what was being handled as each compilation started
        self.culprit: Any = None

    def on_start(self, started: Any) -> None:
        self.handled.append(sys.exception())

    def on_end(self, ended: Any) -> None:
        function, error = ended.data["dispatcher"].py_func, sys.exception()
        if error is self.handled.pop() or error is None:
            self.culprit = None
            return
        if self.culprit is None and _is_ours(function):
            self.culprit = function
        if not self.handled and self.culprit is not None:
            code, self.culprit = self.culprit.__code__, None
            error.add_note(
                f"The kernel {code.co_name} ({code.co_filename}, line {code.co_firstlineno}) does not "
                "compile. Run with NUMBA_DISABLE_JIT=1 to find a wrong name or index. 'NRT required' means "
                "that a @leaf, @inline or @feature function creates an array: write a loop in its place."
            )
