"""The kernel cache, tried in fresh processes on three small modules."""

import os
import subprocess
import sys
import textwrap
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import caching

from rrm_env.numerics import jit, kernel_cache
from rrm_env.numerics.fingerprint import UntrackedError, describe_type, kernel_digest

JIT = "from rrm_env.numerics.jit import kernel, leaf\n"
MODULES = {
    "callee.py": JIT + "ONE = 1\n@leaf\ndef value():\n    return ONE\n",
    "middle.py": JIT + "import callee as other\n@leaf\ndef twice():\n    return 2 * other.value()\n",
    "caller.py": JIT + "from middle import twice\n@kernel\ndef total(x):\n    return x + twice()\n",
}
REPORT = "from caller import total; print(total(10), len(total.stats.cache_hits))"


@pytest.fixture
def folder(tmp_path):
    for name, source in MODULES.items():
        (tmp_path / name).write_text(source)
    return tmp_path


def run(folder, code=REPORT, **variables):
    """The words that the code prints: by default the kernel's result, and whether it came from the cache."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, cwd=folder, env=inherited | variables, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def edit(folder, old, new):
    (folder / "callee.py").write_text(MODULES["callee.py"].replace(old, new))


def files_of(folder, kernel):
    return sorted((folder / "__pycache__").glob(f"*.{kernel}.*.kernel"))


def test_a_kernel_is_cached_until_a_constant_of_a_callee_changes_however_that_was_imported(folder):
    assert run(folder) == (["12", "0"], "")
    edit(folder, "def value():", "# A comment\ndef value():\n    'A docstring'")
    assert run(folder) == (["12", "1"], "")
    edit(folder, "ONE = 1", "ONE = 4")
    assert run(folder) == (["18", "0"], "")
    assert len(files_of(folder, "total")) == 1


def test_a_failed_write_is_compiled_again_and_never_leaves_the_old_code_in_use(folder):
    run(folder)
    edit(folder, "return ONE", "return 4 * ONE")
    printed, warned = run(
        folder, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))\n" + REPORT
    )
    assert printed == ["18", "0"]
    assert "not caching its compiled kernels: writing them failed" in warned
    assert run(folder)[0] == ["18", "0"]
    assert not list(folder.rglob("*.part"))


def test_no_signature_gets_the_code_of_another_or_of_a_damaged_file(folder):
    both = "from caller import total; print(total(10), total(0.5), len(total.stats.cache_hits))"
    assert run(folder, both)[0] == ["12", "2.5", "0"]
    first, second = files_of(folder, "total")
    # What a race could do to files that are numbered: one signature's name on the other's code
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-100])
    assert run(folder, both)[0] == ["12", "2.5", "0"]


def test_a_constant_changed_while_running_does_not_reach_the_disk(folder):
    run(folder, "import callee, caller; callee.value(); callee.ONE = 7; caller.total(10)")
    assert run(folder)[0] == ["12", "0"]


def test_kernels_run_where_no_cache_can_be_written(folder):
    # A file in the place of each cache folder stops even the superuser.
    for blocked in ("__pycache__", "home"):
        (folder / blocked).touch()
    assert run(folder, HOME=str(folder / "home"), XDG_CACHE_HOME=str(folder / "home")) == (["12", "0"], "")
    assert not list(folder.rglob("*.kernel"))


@pytest.mark.parametrize("renamed", ["CompileResultCacheImpl", "locator", "reduce", "_cache"])
def test_caching_is_switched_off_with_a_warning_if_numba_renames_what_it_needs(
    renamed, tmp_path, monkeypatch
):
    def half(x):
        return x / 2

    def call():
        if renamed != "_cache":
            return jit.kernel(half)(3)
        compiled = numba.njit(half)
        kernel_cache.attach_cache(type("Renamed", (), {"py_func": half})())
        return compiled(3)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel_cache._warn.cache_clear()
    for owner in (caching, caching.CacheImpl, caching.CompileResultCacheImpl):
        if renamed in vars(owner):
            monkeypatch.delattr(owner, renamed)
    with pytest.warns(RuntimeWarning, match="not caching.*has changed its cache"):
        assert call() == 1.5
    assert not list(tmp_path.rglob("*.kernel"))


def test_the_digest_covers_arrays_dtypes_closures_defaults_and_options():
    def digest(table=(1.0,), dtype=np.int32, default=1, decorator=jit.kernel):
        array, record = np.array(table), np.dtype([("a", dtype)])

        def function(x=default):
            return np.zeros(1, record), array[0] + x

        return kernel_digest(decorator(function), {})

    variants = [{}, {"table": (2.0,)}, {"dtype": np.int64}, {"default": 2}, {"decorator": jit.leaf}]
    assert len({digest(**variant) for variant in variants}) == len(variants)
    assert digest() == digest()


def test_an_edited_keyword_or_parameter_of_an_inner_function_takes_effect(folder):
    source = JIT + textwrap.dedent("""
        @leaf
        def limit(x, low=-9.0, high=9.0):
            return min(max(x, low), high)
        @leaf
        def value():
            def less(a, b):
                return a - b
            return less(limit(5.0, low=1.0), 2.0)
    """)
    high = source.replace("low=1.0", "high=1.0")
    for text, value in ((source, 5 - 2), (high, 1 - 2), (high.replace("(a, b)", "(b, a)"), 2 - 1)):
        (folder / "callee.py").write_text(text)
        assert run(folder) == ([str(10.0 + 2 * value), "0"], "")


def kernels_in(source):
    names = {"__name__": "example", "kernel": jit.kernel, "numba": numba, "np": np}
    exec("import collections, enum\n" + source, names)
    return names


def digest_of(source):
    return kernel_digest(kernels_in(source)["f"], {})


F = "\n@kernel\ndef f(x):\n "
# Each source has {} in the place that is edited, and is followed by the text before and after the edit.
EDITS = {
    "keyword": (F + "return max(x, {}=1.0)", "low", "high"),
    "order of keywords": (F + "return max({})", "a=x, b=x", "b=x, a=x"),
    "inner parameters": (F + "def g({}): return a - b\n return g(x, 1)", "a, b", "b, a"),
    "inner parameter names": (F + "def g({}): return 1\n return g(a=x)", "a", "b"),
    "inner default": (F + "def g(a={}): return a\n return g()", "1", "2"),
    "inner global": ("A = {}" + F + "return (lambda: A)()", "1", "2"),
    "keyword-only default": ("@kernel\ndef f(x, *, a={}): return a", "1", "2"),
    "keyword-only parameter": ("@kernel\ndef f({}): return a", "a", "*, a"),
    "positional-only parameter": ("@kernel\ndef f({}): return a", "a", "a, /"),
    "variadic parameter": ("@kernel\ndef f({}): return a", "*a", "**a"),
    "type of a constant": (F + "return x + {}", "1", "1.0"),
    "type in a tuple": (F + "return {}", "(1, 0)", "(True, 0)"),
    "sign of zero": (F + "return {}", "0.0", "-0.0"),
    "sign of NaN": ("A = {}" + F + "return A", "np.nan", "-np.nan"),
    "array layout": ("A = np.ones((2, 2), order={!r})" + F + "return A", "C", "F"),
    "long record": ("A = np.zeros(1, '2000f8,')[0]; A[0][999] = {}" + F + "return A", "1", "2"),
    "enum": ("A = enum.IntEnum('A', dict(B={}))" + F + "return A.B.value", "1", "2"),
    "enum member": ("A = enum.Enum('A', 'B C').{}" + F + "return A", "B", "C"),
    "named tuple": ("A = collections.namedtuple('A', {!r})" + F + "return A(1, 2).a", "a b", "b a"),
    "tuple's default": ("A = collections.namedtuple('A', 'a', defaults=[{}])" + F + "return A()", "1", "2"),
    "imported function": ("from math import {} as g" + F + "return g(x)", "sin", "cos"),
    "which callee": ("a, b = kernel(lambda: 1), kernel(lambda: 2); g = {}" + F + "a(), b(), g()", "a", "b"),
    "local types": ("g = numba.njit(locals=dict(y=numba.{}))(lambda: 1)" + F + "return g()", "f4", "f8"),
    "declared signature": ("g = numba.njit('f8({})')(lambda x: x)" + F + "return g(x)", "f4", "f8"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_changes_the_digest(name):
    source, before, after = EDITS[name]
    assert digest_of(source.format(before)) == digest_of(source.format(before))
    assert digest_of(source.format(before)) != digest_of(source.format(after))


def test_the_exception_table_is_part_of_the_digest():
    function = kernels_in(F + "try: return 1 / x\n except Exception: return 0")["f"].py_func
    unguarded = types.FunctionType(function.__code__.replace(co_exceptiontable=b""), function.__globals__)
    assert kernel_digest(jit.kernel(function), {}) != kernel_digest(jit.kernel(unguarded), {})


def test_kernels_that_call_each_other_both_depend_on_both():
    def digest_of_second(constant):
        names, known = kernels_in(f"g = kernel(lambda x: f(x)){F}return g(x) + {constant}"), {}
        kernel_digest(names["f"], known)
        return kernel_digest(names["g"], known)

    assert digest_of_second(1) != digest_of_second(2)


@pytest.mark.parametrize(
    "definition",
    [
        "g = numba.vectorize(lambda x: x)",
        "g = numba.extending.register_jitable(lambda x: x)",
        "g = numba.extending.intrinsic(lambda context, x: None)",
        "@numba.experimental.jitclass([])\nclass g:\n def __init__(self): pass",
        "import rrm_env.numerics.vectors as g",
    ],
)
def test_a_value_whose_changes_cannot_be_seen_has_no_digest(definition):
    with pytest.raises(UntrackedError):
        digest_of(definition + F + "return g")


def test_a_kernel_without_a_digest_is_compiled_in_every_run_with_a_warning(folder):
    for constant in (1, 4):
        (folder / "callee.py").write_text(
            f"{JIT}import numba\n@numba.vectorize\ndef add(x):\n    return x + {constant}\n"
            "@kernel\ndef value():\n    return add(0)\n"
        )
        printed, warned = run(folder)
        assert printed == [str(10 + 2 * constant), "0"]
        assert "not caching its compiled kernels: total uses the DUFunc add" in warned


def test_the_order_of_a_named_tuples_fields_is_part_of_a_signature():
    ordered, swapped = (
        NamedTuple("Pair", [(name, float) for name in names])(0.0, 0.0) for names in ("ab", "ba")
    )
    assert describe_type(numba.typeof(ordered)) != describe_type(numba.typeof(swapped))
