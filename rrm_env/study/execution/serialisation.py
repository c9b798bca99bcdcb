"""Serialises scenarios and policies so that a worker needs none of the user's files."""

import contextlib
import dis
import hashlib
import io
import pickle
import pkgutil
import re
import sys
import types
import uuid
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle
from numba.core.dispatcher import Dispatcher
from pydantic import BaseModel

from rrm_env.study.execution.libraries import is_library

T = TypeVar("T")

_GENERATED = ("__pydantic", "__signature__", "__slotnames__", "_abc")
_TRACKING_ID = re.compile(r"[0-9a-f]{32}")


class Serialised(Generic[T]):
    """A value frozen together with the user's own code and the data that this code refers to.

    Each `open` gives a fresh copy, so no state leaks from one piece of work to the next. A value that
    cannot be pickled is kept as it is: `fault` says why, and its digest matches no other.
    """

    def __init__(self, value: T) -> None:
        self.fault: str | None = None
        try:
            with _own_code_by_value():
                _Pickler(packed := io.BytesIO()).dump(value)
                self._packed, self.digest = packed.getvalue(), _digest(value)
            self.open()
        except Exception as error:
            self.fault, self._value, self.digest = f"{type(error).__name__}: {error}", value, uuid.uuid4().hex

    def open(self) -> T:
        """A copy of the value."""
        value: T = self._value if self.fault else pickle.loads(self._packed)
        return value


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dispatcher) and value.__module__.startswith("rrm_env."):
            name = f"{value.__module__}:{value.py_func.__qualname__}"
            if "<" not in name:  # by name, a kernel comes from the cache; by value it is compiled again
                return pkgutil.resolve_name, (name,)
        if isinstance(value, type) and issubclass(value, BaseModel) and _is_own(value.__module__):
            value.model_rebuild(raise_errors=False)  # some releases cannot unpickle a class that is not built
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            # Given its random tracking id, cloudpickle would patch the original class instead of copying it.
            rebuild, arguments, *rest = reduced
            untracked = (None if isinstance(a, str) and _TRACKING_ID.fullmatch(a) else a for a in arguments)
            return rebuild, tuple(untracked), *rest
        return reduced


class _DigestPickler(_Pickler):
    """Pickles for a digest: the bytes depend only on content, not on addresses, interning or set order."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self._models: set[type] = set()

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:
            return b"s" + value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if isinstance(value, Dispatcher):
            return [value.py_func]
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return [value.detach().cpu().numpy()]
        if isinstance(value, type(BaseModel)) and _is_own(value.__module__):
            return self._model(value)
        if isinstance(value, types.CodeType):
            self.modules |= {op.argval for op in dis.get_instructions(value) if op.opname == "IMPORT_NAME"}
        elif isinstance(value, types.FunctionType | type) and not _is_own(value.__module__):
            self.modules.add(value.__module__)
        return None

    def _model(self, model: Any) -> list[Any]:
        """A pydantic class, such as a policy's `Parameters`, without its schema, which holds addresses."""
        if model in self._models:
            return [model.__qualname__]
        self._models.add(model)
        members = {key: item for key, item in vars(model).items() if not key.startswith(_GENERATED)}
        fields = [
            (f.annotation, f.default, f.default_factory, f.metadata) for f in model.model_fields.values()
        ]
        return [model.__qualname__, model.__bases__, members, list(model.model_fields), fields]


def _digest(value: Any) -> str:
    """A hash of the value, and of the source of the modules that it refers to only by name."""
    pickler = _DigestPickler(pickled := io.BytesIO())
    pickler.dump(value)
    digest = hashlib.sha256(pickled.getvalue())
    for name in sorted(filter(None, pickler.modules)):
        with contextlib.suppress(ImportError, ValueError, OSError):
            if (spec := find_spec(name)) and spec.origin and spec.origin.endswith(".py"):
                digest.update(Path(spec.origin).read_bytes())
    return digest.hexdigest()


def _is_own(name: str) -> bool:
    """Whether a module is the user's: a Python file that belongs to no library."""
    module = sys.modules.get(name)
    if type(module) is not types.ModuleType:
        return False
    file = vars(module).get("__file__")
    source = isinstance(file, str) and file.endswith(".py") and not is_library(name, file)
    return name == "__main__" or (source and module.__name__ == name)


@contextlib.contextmanager
def _own_code_by_value() -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in list(sys.modules) if _is_own(name) and name not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
