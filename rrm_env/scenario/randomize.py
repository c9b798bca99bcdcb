"""What varies between episodes, beyond the channels and the arrivals themselves."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from rrm_env.scenario.radio import ordered
from rrm_env.scenario.section import Section, key
from rrm_env.scenario.users import MAX_USERS

Users = Annotated[int, Field(ge=1, le=MAX_USERS)]
Load = Annotated[float, Field(ge=1e-3, le=100)]
Offset = Annotated[float, Field(ge=-60, le=60)]


class Randomize(Section):
    """Domain randomisation. Each episode draws every given key uniformly from its range, [low, high]."""

    users: tuple[Users, Users] | None = key(
        "How many of the K users are present, both ends included. The groups keep their proportions, and the "
        "other users are inactive, so the spaces do not change.",
        None,
    )
    load: tuple[Load, Load] | None = key("A factor on all arrival rates.", None)
    snr_db: tuple[Offset, Offset] | None = key("An offset on all SNRs, in dB.", None)

    @field_validator("users", "load", "snr_db", mode="before")
    @classmethod
    def _one_value(cls, value: Any) -> Any:
        """One number is a range that holds only that number."""
        return (value, value) if isinstance(value, int | float) else value

    @field_validator("users", "load", "snr_db")
    @classmethod
    def _ordered(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        return None if ends is None else ordered(ends)
