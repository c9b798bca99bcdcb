"""The decorators that compile a function with Numba. A compiled function is called a kernel.

With the environment variable NUMBA_DISABLE_JIT=1, every kernel runs as plain Python, so that a debugger can
stop inside it.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba

from rrm_env.numerics.compiling import listen_to_the_compiler
from rrm_env.numerics.interpreter import INTERPRETED, interpret
from rrm_env.numerics.kernel_cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])

# `linking.py` is used with these versions of Numba. To add one, run tests/numerics and tests/released on it.
_TESTED_NUMBA = ("0.61", "0.67", "0.68")

listen_to_the_compiler()


def kernel(function: F) -> F:
    """Compile on the first call, release the GIL, and cache the result on disk. Any kernel may use this."""
    return _compile(function)


def leaf(function: F) -> F:
    """A kernel that creates no array, and so can skip the reference counting of its arguments.

    That counting is an atomic operation for each array and call, and would dominate a small function.
    """
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A `leaf` that is copied into each caller, for the innermost loops."""
    return _compile(function, _nrt=False, forceinline=True)


def reduction(function: F) -> F:
    """An `inline` kernel whose sums may be reordered, to run on vector registers. Inf and NaN still work."""
    return _compile(function, _nrt=False, forceinline=True, fastmath={"reassoc", "nsz"})


def fused_multiply_add(function: F) -> F:
    """A `leaf` that may compute a * b + c with one rounding. Its last digit depends on the processor."""
    return _compile(function, _nrt=False, fastmath={"contract"})


def switch(kernels: Sequence[Callable[[Any, Any], None]]) -> Callable[[int, Any, Any], None]:
    """A kernel `call(index, a, b)` that runs `kernels[index](a, b)`, or nothing for an index of -1.

    Numba cannot cache code that indexes a list of functions, so this writes the if statements out.
    """
    if INTERPRETED:
        return lambda index, a, b: kernels[index](a, b) if index >= 0 else None
    names: dict[str, Any] = {f"kernel_{index}": one for index, one in enumerate(kernels)}
    branches = "".join(f"    if index == {i}: return {name}(a, b)\n" for i, name in enumerate(names))
    exec(f"def call(index, a, b):\n{branches}", names)
    call: Callable[[int, Any, Any], None] = _dispatcher(names["call"], {"_nrt": False, "forceinline": True})
    return call


def _compile(function: F, **options: Any) -> F:
    if INTERPRETED:
        return interpret(function, inlined="forceinline" in options)
    compiled = _dispatcher(function, {"nogil": True, "error_model": "numpy", **options})
    # Pickle by name. Numba would send the code, and the receiver would compile it anew.
    compiled.__reduce_ex__ = lambda protocol: function.__qualname__
    attach_cache(compiled)
    return cast(F, compiled)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = {"nopython": True, "no_cfunc_wrapper": True, **options}
    if ".".join(numba.__version__.split(".")[:2]) not in _TESTED_NUMBA:
        return numba.jit(**options)(function)
    from rrm_env.numerics.linking import LinkingDispatcher

    return LinkingDispatcher(function, targetoptions=options)
