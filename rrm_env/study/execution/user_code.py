"""Imports `module:name` and `file.py:name` from the user's folder."""

import contextlib
import hashlib
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rrm_env.names import unknown
from rrm_env.study.execution.libraries import is_library
from rrm_env.user_functions import UserFunctionError

_FUNCTION_KEYS = ("features", "penalty", "cost", "reward", "model", "function", "utility", "traffic")
_IMPORT_PATHS: dict[int, tuple[Any, str]] = {}  # by id. The object is kept, so that its id is not reused.


def load_object(text: str) -> Any:
    """Import the object that `module:name` or `file.py:name` names. Any failure raises a ValueError."""
    source, _, name = text.rpartition(":")
    is_file = source.endswith(".py")
    if not source or not name:
        raise ValueError(f"{text!r} is not of the form module:function or file.py:function")
    if is_file and not Path(source).is_file():
        raise ValueError(f"{text}: there is no file {source}")
    try:
        with _importable(Path(source).resolve().parent if is_file else Path.cwd()):
            found: Any = _run_file(Path(source).resolve()) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{text}: cannot import {source}: {describe_error(error)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            public = [key for key in dir(found) if not key.startswith("_")]
            raise ValueError(f"{text}: {unknown('name', part, public)}")
        found = getattr(found, part)
    _IMPORT_PATHS[id(found)] = found, text
    return found


def import_path_of(value: Any) -> str | None:
    """The text from which `load_object` loaded a value, if it did."""
    return _IMPORT_PATHS.get(id(value), (None, None))[1]


def with_functions(value: Any, path: str = "") -> Any:
    """Overrides from the command line, with each `module:function` loaded where a key takes a function."""
    if isinstance(value, dict):
        return {key: with_functions(item, f"{path}.{key}") for key, item in value.items()}
    if isinstance(value, list):
        return [with_functions(item, path) for item in value]
    names_one = isinstance(value, str) and ":" in value and not value.startswith("group:")
    if not (names_one and path.rpartition(".")[2] in _FUNCTION_KEYS):
        return value
    with contextlib.redirect_stdout(sys.stderr):  # a module may print as it is imported
        return load_object(value)


def describe_error(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed."""
    message = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    notes = "".join(f". {' '.join(note.split())}" for note in getattr(error, "__notes__", ()))
    for frame, line in reversed(_steps(error)):
        module, file = str(frame.f_globals.get("__name__")), _file(frame)
        if not is_library(module, file):
            return f"{message} ({Path(file).name}, line {line}){notes}"
    return message + notes


def format_error(error: BaseException) -> str:
    """An exception's traceback."""
    steps = _steps(error)
    stack = [traceback.FrameSummary(_file(frame), line, frame.f_code.co_name) for frame, line in steps]
    return "".join([*traceback.format_list(stack), *traceback.format_exception_only(error)])


def _steps(error: BaseException) -> list[tuple[types.FrameType, int]]:
    """The frames that an error passed, down into the user's function that caused it."""
    steps = list(traceback.walk_tb(error.__traceback__))
    if isinstance(error, UserFunctionError) and error.__cause__ is not None:
        return steps[:-1] + _steps(error.__cause__)
    return steps


def _file(frame: types.FrameType) -> str:
    """The path of a stack frame's source file. After serialisation, only the code's globals hold it."""
    return str(frame.f_globals.get("__file__") or frame.f_code.co_filename)


def _run_file(path: Path) -> types.ModuleType:
    """Run the file's present content as a module, under a name that hides no other module."""
    module = types.ModuleType(f"{path.stem.replace('.', '_')}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


@contextlib.contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Put the folder first on `sys.path` during an import, and last afterwards for imports in functions."""
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
