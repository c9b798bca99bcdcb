"""The one way in which this package compiles a function."""

import contextlib
import functools
import hashlib
import logging
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from rrm_env\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PATIENCE_S = 2.0  # of compiling, before the user is told why nothing happens


def kernel(function: F) -> F:
    """Compile on first call, without the GIL, and cache on disk where a cache can be written."""
    return _compile(function)


def leaf(function: F) -> F:
    """A kernel that creates no array, and so can skip the reference counting of its arguments.

    That counting is an atomic operation per array and call, and would dominate a small function.
    """
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A leaf that is compiled into each caller, for the innermost loops."""
    return _compile(function, _nrt=False, forceinline=True)


def summing(function: F) -> F:
    """An inlined leaf whose sums may be regrouped, to run on vector registers. Inf and NaN count."""
    return _compile(function, _nrt=False, forceinline=True, fastmath={"reassoc", "nsz"})


def rough(function: F) -> F:
    """A leaf that may fuse a product with a sum, so that its last digit depends on the processor."""
    return _compile(function, _nrt=False, fastmath={"contract"})


class Call(functools.partial[None]):
    """A kernel with all its arguments. After the first call it skips Numba's look at their types."""

    def __new__(cls, compiled: Any, *arguments: Any) -> "Call":
        def first(*_: Any) -> None:
            direct = (
                compiled.compile(tuple(map(numba.typeof, arguments)))
                if hasattr(compiled, "compile")
                else compiled
            )
            restate: Any = call
            restate.__setstate__((direct, arguments, None, {"compiled": compiled}))
            direct(*arguments)

        call = super().__new__(cls, first, *arguments)
        vars(call)["compiled"] = compiled
        return call

    def __reduce__(self) -> Any:
        return Call, (vars(self)["compiled"], *self.args)


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Pickle by name. Numba would send the code, and the receiver would compile it anew.
    compiled.__reduce_ex__ = lambda protocol: function.__qualname__
    # RuntimeError: no folder is writable. AttributeError: NUMBA_DISABLE_JIT is set.
    with contextlib.suppress(RuntimeError, AttributeError):
        stamp = _stamp(Path(function.__code__.co_filename))
        compiled.enable_caching()
        # Numba stamps a cache with the function's own file, and would miss an edit to a callee.
        compiled._cache._cache_file._source_stamp = stamp
    return cast(F, compiled)


@functools.cache
def _stamp(path: Path) -> str:
    """A digest of a module and of every module of this package that it imports, however indirectly."""
    seen, pending = {path}, [path]
    while pending:
        fresh = _read(pending.pop())[1] - seen
        seen |= fresh
        pending += fresh
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in seen))).hexdigest()


@functools.cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A module's digest, and the files that its `from rrm_env.x import y` lines name."""
    source = path.read_text(encoding="utf-8")
    files = set()
    for module, names in _IMPORT.findall(source):
        base = _ROOT.joinpath(*module.split("."))
        files |= {base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))}
    return hashlib.sha256(source.encode()).digest(), {file for file in files if file.is_file()}


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once that a wait is the compiler's."""

    first_s: float | None = None
    told = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if self.told or not str(dispatcher.py_func.__module__).startswith("rrm_env."):
            return
        self.first_s = self.first_s or time.monotonic()
        if time.monotonic() - self.first_s > _PATIENCE_S:
            self.told = True
            later = "later runs load them from disk"
            if dispatcher.stats.cache_path is None:
                later = "set NUMBA_CACHE_DIR to a writable folder to keep them"
            logging.getLogger("rrm_env").warning("rrm-env is compiling its kernels on first use; %s", later)

    def on_end(self, ended: Any) -> None:
        """Only a start can bring a wait."""


event.register("numba:compile", _Notice())
