"""The decorators that compile kernels."""

import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from rrm_env.numerics import jit, linking
from rrm_env.numerics.compiling import SHOW_EACH


def test_a_switch_runs_the_kernel_of_its_index():
    def add(value, out):
        out[0] += value

    def multiply(value, out):
        out[0] *= value

    call, out = jit.switch([jit.inline(add), jit.inline(multiply)]), np.ones(1)
    call(0, 2.0, out)
    call(1, 5.0, out)
    assert out[0] == 15


def test_a_compiler_error_ends_with_the_kernel_at_fault():
    def careless(values):
        return (values * 2.0)[0]

    careless.__module__ = "rrm_env.example"
    inner = jit.leaf(careless)
    with pytest.raises(Exception, match="NRT") as raised:
        jit.kernel(lambda values: inner(values))(np.ones(3))
    assert raised.value.__notes__[-1].startswith("The kernel careless (")


def test_a_callee_has_no_machine_code_of_its_own_yet_python_can_call_it():
    @jit.leaf
    def half(x):
        if x < 0:
            raise ValueError("negative")
        return x / 2

    whole = jit.kernel(lambda values: np.ones(2) * half(values.sum()))
    assert whole(np.arange(4.0)).tolist() == [3, 3]
    assert half.signatures == []
    assert half(5.0) == 2.5
    with pytest.raises(ValueError, match="negative"):
        whole(-np.ones(1))


def test_a_numba_without_the_private_methods_compiles_in_its_own_way(monkeypatch):
    monkeypatch.setattr(linking, "_RELIED_ON", ("_renamed_in_a_later_version",))
    half = jit.leaf(lambda x: x / 2)
    assert jit.kernel(lambda x: half(x) + 1)(4.0) == 3
    assert len(half.signatures) == 1


def test_the_garbage_collector_is_left_as_it_was():
    def same(x):
        return x

    same.__module__ = "rrm_env.example"
    try:
        for enabled in (False, True):
            gc.enable() if enabled else gc.disable()
            kernel = jit.kernel(same)
            kernel._cache.flush()  # so that it has to compile
            kernel(1)
            assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_the_command_line_names_each_kernel_as_it_compiles_it_and_is_silent_later(tmp_path):
    program = (
        "import contextlib, numpy; from rrm_env.cli import main\n"
        "from rrm_env.numerics.vectors import total_of\n"
        "with contextlib.suppress(SystemExit): main(['--version'])\n"
        "total_of(numpy.ones(2))"
    )
    variables = {key: value for key, value in os.environ.items() if key != SHOW_EACH} | {
        "NUMBA_CACHE_DIR": str(tmp_path)
    }
    first, second = (
        subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert first.splitlines() == [
        "rrm-env is compiling its kernels on first use; later runs load them from disk",
        "  compiling total_of",
    ]
    assert second == ""
