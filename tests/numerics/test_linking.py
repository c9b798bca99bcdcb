"""Callees that create Python objects. Each runs in a process with a time limit, as a fault would hang it."""

import os
import subprocess
import sys

import pytest

KERNELS = """
import numba
import numpy as np
from rrm_env.numerics.jit import inline, kernel, leaf, switch

@inline
def show_number(x, values):
    print("number", x)

@kernel
def show_array(x, values):
    print(values * x)

@inline
def show_first(values):
    print(values[0])

choose = switch([show_number])

@leaf
def middle(x, values):
    choose(0, x, values)

@kernel
def prints(values):
    middle(3, values)
    show_array(2, values)

@kernel
def prints_record(values):
    show_first(values)

@kernel
def prints_record_too(values):
    show_first(values)

@numba.njit
def users_own(values):
    show_number(1.5, values)

@kernel
def check(values):
    if values[0] > 0:
        raise ValueError("too large", values[0], values)

@kernel
def raises(values):
    check(values)

@kernel
def in_python(x):
    with numba.objmode(bits="int64"):
        bits = x.bit_length()
    return bits

@kernel
def uses_objmode(x):
    return in_python(x) + 100

@kernel
def count_to(n):
    for i in range(n):
        print("yield", i)
        yield i

@kernel
def uses_generator(n):
    total = 0
    for i in count_to(n):
        total += i + 1
    return total

@kernel
def factorial(n):
    if n == 0:
        print("bottom")
        return 1
    return n * factorial(n - 1)

@kernel
def recurses(n):
    return factorial(n)
"""
PROGRAM = """
from kernels import *
values = np.array([1, 2])
prints(values)
users_own(values)
try:
    raises(values)
except ValueError as error:
    print(*error.args)
print(uses_objmode(255), uses_generator(2), recurses(4))
print([len(one.stats.cache_hits) for one in (prints, raises, uses_generator, recurses)])
"""
PRINTED = ["number 3", "[2 4]", "number 1.5", "too large 1 [1 2]", "yield 0", "yield 1", "bottom", "108 3 24"]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    variables = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}

    def lines_printed(program):
        command = [sys.executable, "-B", "-c", program]
        done = subprocess.run(
            command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return lines_printed


def test_a_callee_can_print_raise_and_call_python_when_compiled_and_when_loaded(run):
    assert run(PROGRAM) == [*PRINTED, "[0, 0, 0, 0]"]
    assert run(PROGRAM) == [*PRINTED, "[1, 1, 1, 1]"]


def test_callers_that_were_compiled_in_different_processes_share_a_callee_that_prints(run):
    start = "from kernels import *; values = np.array([(1, 2)], 'i8, i8'); prints_record(values)"
    assert run(start) == ["(1, 2)"]
    for _ in ("compiled", "loaded"):
        assert run(start + "; prints_record_too(values)") == ["(1, 2)", "(1, 2)"]
