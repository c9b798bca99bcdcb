"""The decorators that compile kernels."""

import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from rrm_env.numerics import jit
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


@pytest.mark.skipif(not numba.__version__.startswith(jit._TESTED_NUMBA), reason="Numba compiles every callee")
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


@pytest.mark.parametrize("version", ["0.60.0", "0.610.0", "0.99.0rc1", "1.68.0", "0+unknown"])
def test_an_untested_numba_compiles_in_its_ordinary_way(version, monkeypatch, tmp_path):
    monkeypatch.setattr(numba, "__version__", version)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "rrm_env.numerics.linking", None)  # so that importing it fails

    @jit.inline
    def halve(x, out):
        out[0] = x / 2

    call, out = jit.switch([halve]), np.zeros(1)
    jit.kernel(lambda out: call(0, 5.0, out))(out)
    assert out[0] == 2.5
    assert type(halve) is type(numba.njit(lambda: 0))
    assert len(halve.signatures) == 1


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
