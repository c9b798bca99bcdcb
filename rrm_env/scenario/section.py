"""The base of every table in a scenario file."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from rrm_env.names import unknown

# The ends keep every product and ratio that the simulator forms inside floating point.
Positive = Annotated[float, Field(ge=1e-12, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Decibels = Annotated[float, Field(ge=-100, le=100)]


class Section(BaseModel):
    """Frozen, and strict about names: a misspelt key is refused with the nearest right one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key, value in data.items():
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
                if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float):
                    raise ValueError(f"{key} takes a number, not {str(value).lower()}")
        return data
