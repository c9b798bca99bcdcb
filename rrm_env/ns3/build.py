"""Finds ns-3, and compiles our C++ against it on first use."""

import hashlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

TESTED_VERSIONS = ("3.37",)
HOW_TO_INSTALL = (
    "ns-3 is not installed. On Debian 12, run: sudo apt-get install g++ libns3-dev. For your own build of "
    f"ns-3 {TESTED_VERSIONS[-1]}, point CXXFLAGS at its headers, and LIBRARY_PATH and LD_LIBRARY_PATH at "
    "its libraries"
)

_FOLDER = Path(__file__).parent
_LIBRARIES = ("lte", "spectrum", "propagation", "mobility", "network", "core")


class Ns3Error(RuntimeError, ValueError):
    """ns-3 is missing, does not compile, crashed or hangs. The `rrm` command prints it in one message."""


def version() -> str:
    """The version of the ns-3 that the compiler finds. An `Ns3Error` says how to install it."""
    library = _library().name
    number = re.search(r"\.so\.(\d+)|ns3\.(\d+)", library)
    return f"3.{number[1] or number[2]}" if number else library


def program() -> Path:
    """The executable. It is cached for each version of the sources, the compiler's flags and ns-3."""
    library, sources = _library(), sorted([*_FOLDER.glob("*.cc"), *_FOLDER.glob("*.h")])
    command = [*_compiler(), "-std=c++17", "-O1", "-pthread", *shlex.split(os.environ.get("CXXFLAGS", ""))]
    facts = repr((command, library, library.stat().st_mtime_ns)).encode()
    digest = hashlib.sha256(b"".join([facts, *(source.read_bytes() for source in sources)])).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rrm-env"
    path = cache / f"ns3-cell-{digest[:16]}"
    if not path.is_file():
        _compile(command, path)
    return path


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CXX") or "g++")


def _library() -> Path:
    try:
        asked = subprocess.run(
            [*_compiler(), "-print-file-name=libns3-lte.so"], capture_output=True, text=True
        )
    except OSError:
        raise Ns3Error(
            HOW_TO_INSTALL.replace("ns-3 is not installed", f"the compiler {_compiler()[0]} is missing")
        ) from None
    path = Path(asked.stdout.strip())
    if not (path.is_absolute() and path.is_file()):
        raise Ns3Error(HOW_TO_INSTALL)
    return path.resolve()


def _compile(command: list[str], path: Path) -> None:
    """Several processes may do this at once, as each moves a whole file into place."""
    print(f"rrm-env is compiling its program for ns-3 {version()}; later runs reuse it", file=sys.stderr)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(dir=path.parent)
    except OSError as error:
        raise Ns3Error(
            f"cannot write to {path.parent} ({error.strerror}); set XDG_CACHE_HOME to another folder"
        ) from None
    with staging as folder:
        made = Path(folder, "cell")
        links = [f"-lns3-{name}" for name in _LIBRARIES]
        result = subprocess.run(
            [*command, _FOLDER / "cell.cc", "-o", made, *links], capture_output=True, text=True
        )
        if result.returncode:
            errors = [line for line in result.stderr.splitlines() if "error" in line] or [result.stderr]
            raise Ns3Error(
                f"our program does not compile with ns-3 {version()}; it was tested with "
                f"{', '.join(TESTED_VERSIONS)}. The compiler said: {errors[0].strip()}"
            )
        made.replace(path)
