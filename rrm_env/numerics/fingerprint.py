"""Digests of everything that decides a kernel's machine code, for the kernel cache.

They are taken from the objects in memory, which is what Numba compiles, and not from source files. So they
hold however a module was found, imported or reloaded, and editing a comment or a docstring changes nothing.

Two rules keep a change from being missed. Every field of a code object counts, unless it is listed here as
irrelevant. And a value of a type that is not described here raises `UntrackedError`.
"""

import dis
import enum
import functools
import hashlib
import inspect
import pickle
import sys
import types
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

# What these define is known by its name alone, as their versions are in the name of each cache file.
_LIBRARIES = {"numpy", "numba", "builtins", "math", "cmath", "operator", "_operator"}

# Positions in the source do not change what the code does. The other fields are read with the instructions.
_POSITIONS = {"co_filename", "co_firstlineno", "co_linetable", "co_lnotab"}
_READ_APART = {"co_code", "co_consts", "co_flags"}
_CODE_FIELDS = [
    name
    for name, member in sorted(vars(types.CodeType).items())
    if name.startswith("co_") and not callable(member) and name not in _POSITIONS | _READ_APART
]
_HAS_DOCSTRING = getattr(inspect, "CO_HAS_DOCSTRING", 0)  # a flag since Python 3.14


class UntrackedError(Exception):
    """A kernel uses a value that could change without changing the digest, so it must not be cached."""


class Fingerprint(NamedTuple):
    """The digest of one kernel without the kernels that it uses, and those kernels."""

    own: str
    callees: list[Dispatcher]


def kernel_digest(kernel: Dispatcher, known: dict[Dispatcher, Fingerprint]) -> str:
    """Hash a kernel's code and options, and every constant and kernel that it uses, however indirectly.

    `known` holds the kernels that need not be read again, and gains those that were read.
    """
    reached, call_graph = [kernel], []
    for one in reached:  # The list grows as callees are found.
        if one not in known:
            known[one] = _fingerprint(one)
        own, callees = known[one]
        reached.extend(callee for callee in dict.fromkeys(callees) if callee not in reached)
        call_graph.append((own, [reached.index(callee) for callee in callees]))
    return digest(call_graph)


def describe_type(numba_type: Any) -> Any:
    """Describe an argument's type. Numba's own name for a named tuple leaves out the order of its fields."""
    if isinstance(numba_type, numba.types.Dispatcher):
        raise UntrackedError("a kernel as an argument")
    if isinstance(numba_type, numba.types.BaseTuple):
        items = [describe_type(item) for item in numba_type]
        return str(numba_type), getattr(numba_type, "fields", ()), items
    return str(numba_type)


def digest(description: Any) -> str:
    """Hash the `repr` of nested lists and strings to 24 hexadecimal digits."""
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]


def _fingerprint(kernel: Dispatcher) -> Fingerprint:
    function = kernel.py_func
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    scopes = {"LOAD_GLOBAL": function.__globals__, "LOAD_DEREF": {n: cell.cell_contents for n, cell in cells}}
    declared = [] if getattr(kernel, "_can_compile", True) else kernel.signatures
    values = [kernel.targetoptions, kernel.locals, declared, function.__defaults__, function.__kwdefaults__]
    code_digest, references = _read(function.__code__)
    for opname, name, *attributes in references:
        if name in scopes[opname]:  # Any other name is a built-in or a local variable.
            value = scopes[opname][name]
            while attributes and isinstance(value, types.ModuleType):
                value = getattr(value, attributes.pop(0), None)
            values.append((name, value))
    callees: list[Dispatcher] = []
    return Fingerprint(digest([code_digest, _describe(values, callees)]), callees)


def _read(code: types.CodeType) -> tuple[str, list[list[str]]]:
    """Return a digest of the code and its inner functions, and their references to outer names.

    A reference lists the instruction that loads the name, the name, and the attributes that are taken of it.
    """
    description = [code.co_flags & ~_HAS_DOCSTRING, *(getattr(code, name) for name in _CODE_FIELDS)]
    references: list[list[str]] = []
    in_reference = False
    for instruction in dis.get_instructions(code):
        name, argument = instruction.opname, instruction.arg
        if argument is None or instruction.opcode not in dis.hasconst:
            description.append((name, argument))
        elif isinstance(constant := code.co_consts[argument], types.CodeType):
            inner_digest, inner_references = _read(constant)
            description.append((name, inner_digest))
            references += inner_references
        else:  # A docstring shifts the constants' indices, so their values stand in for them.
            description.append((name, _describe(constant, [])))
        if name in ("LOAD_GLOBAL", "LOAD_DEREF"):
            references.append([name, instruction.argval])
            in_reference = True
        elif in_reference and name in ("LOAD_ATTR", "LOAD_METHOD"):
            references[-1].append(instruction.argval)
        elif name != "EXTENDED_ARG":
            in_reference = False
    return digest(description), references


def _describe(value: Any, callees: list[Dispatcher]) -> Any:
    """Describe a value that Numba would compile in. The kernels in it are appended to `callees`."""
    describe = functools.partial(_describe, callees=callees)
    match value:
        case Dispatcher():
            callees.append(value)
            return "kernel"
        case enum.Enum():
            return value.name, describe(type(value))
        case np.ndarray() | np.generic():
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return repr(type(value)), repr(value.dtype), value.shape, value.strides, content
        case float() | complex():
            return pickle.dumps(value)  # Unlike `repr`, this keeps the sign of a NaN.
        case None | int() | str() | bytes() | slice() | types.EllipsisType() | np.dtype() | np.ufunc():
            return repr(value)
        case numba.types.Type():
            return describe_type(value)
        case tuple() | list():
            return repr(type(value)), getattr(value, "_fields", ()), [describe(item) for item in value]
        case set() | frozenset():
            return sorted(repr(describe(item)) for item in value)
        case dict():
            return describe(list(value.items()))
        case enum.EnumType():
            members: Any = value.__members__
            return repr(value), describe({name: member.value for name, member in members.items()})
        case type(_fields=fields, _field_defaults=defaults):  # type: ignore[misc]
            return repr(value), fields, describe(defaults)
        case type() if issubclass(value, BaseException):
            return repr(value)
        case types.ModuleType() if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
    module, name = str(getattr(value, "__module__", "")), getattr(value, "__name__", "")
    if module.partition(".")[0] in _LIBRARIES and getattr(sys.modules.get(module), name, None) is value:
        return module, name
    raise UntrackedError(f"the {type(value).__name__} {name}".strip())
