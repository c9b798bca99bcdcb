"""The tables of a scenario that describe the radio: cell, link, channel, feedback and trace."""

import os
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rrm_env.names import unknown
from rrm_env.scenario.section import Decibels, Positive, Section
from rrm_env.scenario.tables import profiles

MAX_SUBCHANNELS = 16_384

Metres = Annotated[float, Field(ge=1, le=1e6)]
Speed = Annotated[float, Field(ge=0, le=1e4)]


class Cell(Section):
    """The time, band and power that the base station hands out."""

    frame_s: Annotated[float, Field(ge=1e-6, le=1e3)] = 1e-3
    subchannels: Annotated[int, Field(ge=1, le=MAX_SUBCHANNELS)] = 1
    subchannel_hz: Annotated[float, Field(ge=1e-3, le=1e12)] = 180e3
    grain: Literal["fluid", "slot", "subchannel"] = "fluid"
    slots: Annotated[int, Field(ge=1, le=10_000)] = 1  # a frame
    power_w: Annotated[float, Field(ge=1e-9, le=1e6)] = 1.0
    power: Literal["equal", "frame", "average", "average-per-user"] = "equal"

    @property
    def units(self) -> int:
        """The equal parts in which a subchannel is handed out; 0 where any part will do."""
        return {"fluid": 0, "slot": self.slots, "subchannel": 1}[self.grain]

    @property
    def equal_power_w(self) -> float:
        """The power on each subchannel when all have the same."""
        return self.power_w / self.subchannels


class Link(Section):
    """From SNR to rate, and what happens to a block that is sent too fast."""

    kind: Literal["shannon", "table", "quality"] = "shannon"
    gap_db: Annotated[float, Field(ge=0, le=60)] = 0.0
    step_bps: Annotated[float, Field(ge=0, le=1e15)] = 0.0  # floor each subchannel's rate to a multiple
    table: Literal["wimax", "cqi1", "cqi2"] = "cqi1"
    overhead: Annotated[float, Field(ge=0, le=0.99)] = 0.0  # the part of the symbols that carries no data

    errors: bool = False  # choose the scheme from the report, and risk losing the block
    bler_slope: Annotated[float, Field(gt=0, le=10)] = 1.0  # powers of ten in the odds of error, per dB
    target_bler: Annotated[float, Field(gt=0, lt=1)] = 0.1
    olla_step_db: Annotated[float, Field(ge=0, le=10)] = 0.5  # down, after an error; 0 turns it off
    olla_start_db: Annotated[float, Field(ge=-20, le=10)] = 0.0
    harq_delay_frames: Annotated[int, Field(ge=1, le=1000)] = 8
    harq_retries: Annotated[int, Field(ge=0, le=32)] = 3
    harq_processes: Annotated[int, Field(ge=1, le=64)] = 16

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.errors and self.kind == "quality":
            raise ValueError("errors need an SNR, so kind must be 'shannon' or 'table'")
        return self


class Channel(Section):
    """Each user's SNR per watt on one subchannel: a mean, and fast fading about it."""

    path_loss: Literal["none", "power-law", "uma", "umi"] = "none"
    snr_db: Decibels = 0.0  # the mean, where there is no path loss
    noise_dbm: Annotated[float, Field(ge=-200, le=60)] = -110.0  # noise and interference on one subchannel
    loss_1m_db: Annotated[float, Field(ge=-100, le=200)] = 40.0
    exponent: Annotated[float, Field(ge=0, le=8)] = 3.0
    line_of_sight: bool = False
    carrier_hz: Annotated[float, Field(ge=1e6, le=1e12)] = 3.5e9
    distance_m: tuple[Metres, Metres] = (35.0, 500.0)
    placement: Literal["area", "distance"] = "area"  # which of the two is uniform
    shadowing_db: Annotated[float, Field(ge=0, le=30)] | None = None  # None: the path loss model's own
    decorrelation_m: Positive | None = None
    speed_mps: Speed = 0.0

    fading: Literal["rayleigh", "uniform", "none"] = "rayleigh"
    profile: str = "flat"
    delay_spread_s: Annotated[float, Field(ge=0, le=1e-2)] = 300e-9  # of the TDL profiles
    doppler_hz: Annotated[float, Field(ge=0, le=1e6)] | None = None  # None: by speed; independent at rest

    # model(scenario, rng) returns draw(frames), which gives the next (frames, K, N) SNRs per watt
    model: Callable[..., Any] | None = None

    @field_validator("profile")
    @classmethod
    def _known_profile(cls, name: str) -> str:
        if name not in profiles():
            raise ValueError(unknown("profile", name, profiles()))
        return name

    @field_validator("distance_m")
    @classmethod
    def _ordered(cls, ends: tuple[float, float]) -> tuple[float, float]:
        return ordered(ends)


class Feedback(Section):
    """How the reported SNR differs from the true one."""

    delay_frames: Annotated[int, Field(ge=0, le=1000)] = 0
    period_frames: Annotated[int, Field(ge=1, le=1000)] = 1
    bits: Annotated[int, Field(ge=0, le=12)] = 0  # equally likely regions of Rayleigh fading; 0 is exact
    cqi: bool = False  # round down to a scheme of the link's table

    @property
    def exact(self) -> bool:
        """Whether the report is the true channel."""
        return self.delay_frames == 0 and self.period_frames == 1 and self.bits == 0 and not self.cqi

    @model_validator(mode="after")
    def _one_quantiser(self) -> Self:
        if self.bits and self.cqi:
            raise ValueError("bits and cqi are two ways to quantise the report; set only one")
        return self


class Replay(Section):
    """Logged channels that replace the scenario's own."""

    files: tuple[Any, ...] = ()  # paths, or what `read_trace` returned
    fading: bool = False  # lay the channel's fast fading over the log
    offset_db: Decibels = 0.0

    # the options of `read_trace`
    column: str | int | None = None
    unit: str | None = None
    period_s: Positive | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    time_format: str | None = None
    max_gap_s: Positive | None = None
    where: str | None = None
    missing: str | float | None = None
    decimal: str | None = None
    encoding: str | None = None

    @field_validator("files", mode="before")
    @classmethod
    def _paths_or_traces(cls, files: Any) -> tuple[Any, ...]:
        listed = files if isinstance(files, list | tuple) else [files]
        for file in listed:
            if not isinstance(file, str | os.PathLike) and not hasattr(file, "snr_db"):
                raise ValueError(f"{file!r} is neither a path nor a trace")
        return tuple(os.fspath(file) if isinstance(file, os.PathLike) else file for file in listed)


def ordered(ends: tuple[float, float]) -> tuple[float, float]:
    """Refuse a range that runs backward."""
    if ends[0] > ends[1]:
        raise ValueError(f"the range {list(ends)} must give its lower end first")
    return ends
