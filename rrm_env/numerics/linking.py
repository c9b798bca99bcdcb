"""Compiles a kernel that another kernel calls only as far as its caller needs.

Numba optimises every function on its own, gives it a wrapper for Python, and makes machine code of it. Each
caller then optimises its copy again. Our kernels are many small functions, so that took most of the first
wait. Here a callee is only translated, and the outermost kernel is optimised once, as a whole.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, registry, types

# The methods of Numba that this replaces or calls. If a later version lacks one, it compiles in its own way.
_RELIED_ON = (
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
    "_ensure_finalized",
    "get_pointer_to_function",
)


def dispatcher_of(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What `numba.njit(**options)(function)` gives, but quicker to compile."""
    known = all(hasattr(codegen.JITCodeLibrary, name) for name in _RELIED_ON)
    kind = _Kernel if known else registry.CPUDispatcher
    return kind(function, targetoptions={"nopython": True, "no_cfunc_wrapper": True, **options})


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """Python calls this dispatcher, and other kernels see a second one in its place."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._as_callee)

    @functools.cached_property
    def _as_callee(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return registry.CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_CalleeCompiler)


class _CalleeCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into its callers, and never runs by itself."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """The caller does."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
