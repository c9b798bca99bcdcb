"""What a result depends on besides its settings: this package's code, its libraries and the machine."""

import contextlib
import functools
import hashlib
import os
import platform
import re
from importlib import metadata, resources
from pathlib import Path

from rrm_env import __version__
from rrm_env.agents.models.saved import CARD, WEIGHTS

_LAYERS = ("agents", "ns3", "baselines", "envs", "tasks", "cell", "world", "traces", "scenario", "numerics")
# The rest of `study` only presents results.
_RUNNERS = ("episodes.py", "execution/units.py", "function_policy.py", "policies.py", "wrapped.py")
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "torch", "stable-baselines3")


@functools.cache
def code_digest() -> str:
    """A digest of every file of this package that can change an episode, shipped weights included."""
    root = Path(str(resources.files("rrm_env")))
    files = {path.name: path for path in root.glob("*.py")}
    files |= {f"study/{name}": root / "study" / name for name in _RUNNERS}
    for layer in (*_LAYERS, "configs"):
        # An editable install without symlinks keeps the mapped folders beside the package.
        folder = root / layer if (root / layer).is_dir() else root.parent / layer
        for path in folder.rglob("*"):
            name = path.relative_to(folder.parent).as_posix()
            if path.is_file() and (path.suffix in (".py", ".toml") or path.name in (CARD, WEIGHTS)):
                files[name] = path
    digest = hashlib.sha256()
    for name in sorted(name for name, path in files.items() if not path.name.startswith(".")):
        content = files[name].read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()


@functools.cache
def versions() -> dict[str, str]:
    """The releases in use."""
    found = {"rrm-env": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def machine() -> str:
    """The processor, its cores and the system, in one line."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}"
