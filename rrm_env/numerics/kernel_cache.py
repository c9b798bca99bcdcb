"""Keeps compiled kernels on disk, in place of Numba's own cache.

Numba's cache misses an edit to a callee or a constant in another file. It also keeps an index beside
numbered data files, so a failed write or a race between processes can pair a key with another key's code.
Here there is no index. A file's name is a digest of all that its code depends on, and it is written whole or
not at all. Whatever cannot be read is compiled again.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.core.dispatcher import Dispatcher

from rrm_env.files import replacing
from rrm_env.numerics.fingerprint import Fingerprint, UntrackedError, describe_type, digest, kernel_digest

_VERSIONS = digest([sys.version, numba.__version__, np.__version__])[:8]
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
_CHECKSUM_BYTES = 32

# Each kernel as it was when it was first needed. Numba freezes a kernel's constants at that moment too.
_FINGERPRINTS: dict[Dispatcher, Fingerprint] = {}


def attach_cache(kernel: Any) -> None:
    """Cache a kernel on disk. If Numba lacks the private attributes that this needs, warn instead."""
    if hasattr(getattr(kernel, "_cache", None), "load_overload"):
        kernel._cache = KernelCache(kernel)
    else:
        _warn(f"Numba {numba.__version__} has changed its cache, so every run compiles them")


class KernelCache:
    """One kernel's files, behind the methods that Numba's dispatcher calls.

    They are named `<module>.<kernel>.<library versions>.<kernel digest>.<signature digest>.kernel`.
    """

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        function = kernel.py_func
        name = function.__qualname__.replace("<", "").replace(">", "")
        self._prefix = f"{Path(function.__code__.co_filename).stem}.{name}.{_VERSIONS}"

    @property
    def cache_path(self) -> str | None:
        """The folder: `__pycache__` beside the source, NUMBA_CACHE_DIR or the user's cache, if writable."""
        return None if self._backend is None else str(self._backend.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The code for these argument types, or None if it has to be compiled."""
        context.refresh()
        try:
            if self._backend is None:
                return None
            path = self._path(signature, context.codegen())
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum != _checksum(path, payload):
                return None
            return self._backend.rebuild(context, pickle.loads(payload))
        except (OSError, ImportError):  # no such file yet, or it names a class that has moved
            return None
        except UntrackedError:  # `save_overload` warns of it, if the kernel compiles
            return None
        except (AttributeError, TypeError) as error:
            self._switch_off(error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store newly compiled code, and delete that of the kernel's earlier versions."""
        try:
            if self._backend is None or not self._backend.check_cachable(compiled):
                return
            path = self._path(signature, compiled.codegen)
            version = kernel_digest(self._kernel, _FINGERPRINTS)
            if kernel_digest(self._kernel, {}) != version:
                return  # a constant was changed in this process, so the code may mix old and new values
            payload = serialize.dumps(self._backend.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path, durable=False) as file:
                file.write(_checksum(path, payload) + payload)
            self._delete(keep=version)
        except UntrackedError as error:
            name = self._kernel.py_func.__name__
            _warn(f"{name} uses {error}, and the cache would not notice a change to that")
        except OSError as error:
            _warn(f"writing them failed ({error.strerror}), so the next run compiles them again")
        except (AttributeError, TypeError) as error:
            self._switch_off(error)

    def flush(self) -> None:
        """Forget all versions of the kernel. Numba calls this to compile it anew."""
        _FINGERPRINTS.pop(self._kernel, None)
        self._delete(keep=None)

    @functools.cached_property
    def _backend(self) -> Any:
        """Numba's choice of folder and its serialisation of compiled code, or None if there is no cache."""
        try:
            backend = caching.CompileResultCacheImpl(self._kernel.py_func)
            backend.locator.get_cache_path()
        except RuntimeError:  # no folder is writable
            return None
        except (AttributeError, TypeError) as error:
            self._switch_off(error)
            return None
        return backend

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments, result = sigutils.normalize_signature(signature)
        types = [describe_type(one) for one in (*arguments, result)]
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        variant = digest([types, codegen.magic_tuple(), settings])
        name = f"{self._prefix}.{kernel_digest(self._kernel, _FINGERPRINTS)}.{variant}.kernel"
        return Path(self._backend.locator.get_cache_path(), name)

    def _delete(self, keep: str | None) -> None:
        for path in Path(self.cache_path).glob(f"{self._prefix}.*.kernel") if self.cache_path else ():
            if path.name.split(".")[-3] != keep:
                with contextlib.suppress(OSError):
                    path.unlink()

    def _switch_off(self, error: Exception) -> None:
        self._backend = None
        _warn(f"Numba {numba.__version__} has changed its cache ({error}), so every run compiles them")


def _checksum(path: Path, payload: bytes) -> bytes:
    """Hash a file's name with its content, so that a file under the wrong name is rejected."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@functools.cache
def _warn(reason: str) -> None:
    warnings.warn(f"rrm-env is not caching its compiled kernels: {reason}", RuntimeWarning, stacklevel=1)
