"""Compiles a kernel that another kernel calls only as far as its caller needs.

Numba optimises every function on its own, gives it a wrapper for Python, and makes machine code of it. Each
caller then optimises its copy again. Our kernels are many small functions, so that would take much of the
time to compile. Here a callee is only translated, and the outermost kernel is optimised once, as a whole.

This overrides private methods of Numba, so `jit.py` imports it only under versions that were tested.
"""

import functools
import secrets
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, registry, types


class LinkingDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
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
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def _compile_bytecode(self) -> Any:
        # Numba's symbols hold a counter that starts again in each process. Cached callers from different
        # processes could then share a symbol for callees that differ in their code or their environment.
        self.state.func_id.unique_id = secrets.randbits(63)
        return super()._compile_bytecode()


class _CalleeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into its callers, and is neither optimised nor made into machine code by itself.

    The exception is code that creates Python objects, as `print`, `objmode` and an exception with run-time
    values do. It needs Numba's environment, whose address can only be stored in machine code.
    """

    _needs_environment = False

    def add_ir_module(self, module: Any) -> None:
        blocks = (block for function in module.functions for block in function.blocks)
        loaded = (one.operands[0] for block in blocks for one in block.instructions if one.opname == "load")
        self._needs_environment |= any("NumbaEnv" in getattr(address, "name", "") for address in loaded)
        super().add_ir_module(module)

    @property
    def codegen(self) -> Any:
        if self._needs_environment:
            return super().codegen
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null pointer. Numba only asks for the wrapper for Python, and a callee has none."""
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        """Leave the optimisation to the outermost kernel."""

    def _finalize_final_module(self) -> None:
        if self._needs_environment:
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._finalized = True
