"""Tells installed libraries from the user's own code, wherever on the path they lie."""

import functools
import importlib.machinery
import os
import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# These count as libraries even if they are installed from a clone in editable mode.
_KNOWN = (
    "rrm_env",
    "gymnasium",
    "stable_baselines3",
    "sb3_contrib",
    "torch",
    "numpy",
    "scipy",
    "numba",
    "pydantic",
)


def is_library(module: str, file: str) -> bool:
    """Whether a module, loaded from `file`, belongs to Python, to this package or to another library."""
    package = module.partition(".")[0]
    if package in _KNOWN or file.startswith((*_INSTALLED, "<frozen")):
        return True
    depth = module.count(".")
    if os.path.basename(file) == "__init__.py":
        depth += 1
    parents = Path(file).parents
    return module != "__main__" and depth < len(parents) and _is_installed(package, parents[depth])


@functools.cache
def _is_installed(package: str, folder: Path) -> bool:
    """Whether a package in a folder of the path was put there by an installer, or has compiled parts."""
    if {"site-packages", "dist-packages"} & {*folder.parts, *(folder / package).resolve().parts}:
        return True
    for distribution in metadata.distributions(path=[str(folder)]):
        recorded = (distribution.read_text("RECORD") or "").splitlines()
        if any(line.startswith((f"{package}/", f"{package}.py,")) for line in recorded):
            return True
    files = (
        getattr(one, "__file__", None)
        for name, one in list(sys.modules.items())
        if name.startswith(f"{package}.")
    )
    return any(str(file).endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES)) for file in files)
