"""The base of every table in a scenario file."""

import inspect
import re
import reprlib
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from rrm_env.names import unknown

# The ends keep every product and ratio that the simulator forms inside floating point.
Positive = Annotated[float, Field(ge=1e-12, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Decibels = Annotated[float, Field(ge=-100, le=100)]

HOW_TO_GIVE_A_FUNCTION = "a file cannot hold one, so give it as a keyword, or as --set KEY=module:function"
_KEYS = "Keys, with their defaults (print an instance to see its own values):"


def key(
    description: str, default: Any = ..., *, factory: Callable[[], Any] | None = None, **limits: Any
) -> Any:
    """Declare a scenario's key or a policy's parameter: its meaning, default and limits, such as `ge=0`."""
    if factory is not None:
        return Field(default_factory=factory, description=description, **limits)
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """A frozen table of keys. A misspelt key is refused, with the nearest right one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """List the keys in the docstring, because `help` does not show pydantic's descriptions."""
        lines = []
        for name, field in cls.model_fields.items():
            if field.description:
                has_default = not (field.is_required() or field.default_factory)
                lines.append(f"    {name} = {field.default!r}" if has_default else f"    {name}")
                lines += textwrap.wrap(
                    field.description,
                    100,
                    initial_indent=" " * 8,
                    subsequent_indent=" " * 8,
                    break_on_hyphens=False,
                )
        if lines:
            summary = inspect.cleandoc(cls.__doc__ or "The parameters.").partition(f"\n\n{_KEYS}\n")[0]
            cls.__doc__ = "\n".join([summary, "", _KEYS, *lines])

    @classmethod
    def _keys(cls) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for name, value in data.items():
                if name not in cls.model_fields:
                    if name not in cls._keys():
                        raise ValueError(unknown("key", name, cls._keys()))
                elif isinstance(value, bool) and _is_number(cls.model_fields[name].annotation):
                    raise ValueError(f"{name} takes a number, not {str(value).lower()}")
        return data


def _is_number(annotation: Any) -> bool:
    """Whether a field takes a number, also as an option. Pydantic would read `true` there as 1."""
    return annotation in (int, float) or any(_is_number(part) for part in get_args(annotation))


def explain(
    error: ValidationError, item_names: Mapping[str, Sequence[str]] | None = None, within: str | None = None
) -> str:
    """The first fault as one line: its key, and what is wrong.

    `item_names` names the items of lists, and `within` is the key of the table that was checked.
    """
    fault = error.errors()[0]
    keys = [within] if within else []
    for part in fault["loc"]:
        if isinstance(part, int) and keys and keys[-1] in (item_names or {}):
            keys.append((item_names or {})[keys[-1]][part])
        elif "[" not in str(part) and part not in ("int", "str"):  # not the name of a union's branch
            keys.append(str(part))
    where, given = ".".join(keys), reprlib.repr(fault["input"])
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "literal_error":
        message = unknown("value", fault["input"], re.findall(r"'([^']*)'", fault["ctx"]["expected"]))
    elif fault["type"] == "callable_type":
        message = f"must be a Python function, not {given}; {HOW_TO_GIVE_A_FUNCTION}"
    elif fault["type"] == "model_type":
        message = f"must be a table of keys and values, not {given}"
    elif fault["type"] == "tuple_type":
        message = f"must be a list, not {given}"
    elif fault["type"] == "too_long":
        message = f"must have at most {fault['ctx']['max_length']} items, not {len(fault['input'])}"
    elif fault["type"] == "missing":
        message = f"is missing from {given}"
    else:
        message = f"{fault['msg'].replace('Input should', 'must')}, not {given}"
        for bound in fault.get("ctx", {}).values():
            if isinstance(bound, float):
                message = re.sub(r"(than|to) -?[\d.]+", rf"\1 {bound:g}", message, count=1)
    return f"{where}: {message}" if where else message
