"""The tables of a scenario that describe the radio: cell, link, channel, feedback and trace."""

import itertools
import os
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.section import Decibels, Positive, Section, key
from rrm_env.scenario.tables import MAX_MCS, mcs_table, profiles

MAX_SUBCHANNELS = 16_384

Metres = Annotated[float, Field(ge=1, le=1e6)]
Speed = Annotated[float, Field(ge=0, le=1e4)]
NamedScheduler = Literal["round-robin", "pf", "max-rate", "mlwdf"]


class Cell(Section):
    """The time, band and power that the base station allocates."""

    frame_s: float = key("The length of a frame (one TTI) in seconds.", 1e-3, ge=1e-6, le=1e3)
    subchannels: int = key(
        "N, the number of subchannels: subcarriers, or groups of them.", 1, ge=1, le=MAX_SUBCHANNELS
    )
    subchannel_hz: float = key("The bandwidth of one subchannel in Hz.", 180e3, ge=1e-3, le=1e12)
    grain: Literal["fluid", "slot", "subchannel"] = key(
        "The granularity of allocation. A user's share of a subchannel is any part of the frame ('fluid'), a "
        "whole number of slots ('slot'), or all or nothing ('subchannel').",
        "fluid",
    )
    slots: int = key("The slots in one frame, where grain is 'slot'.", 1, ge=1, le=10_000)
    power_w: float = key("The power budget in watts.", 1.0, ge=1e-9, le=1e6)
    power: Literal["equal", "frame", "average", "average-per-user"] = key(
        "The power constraint: power_w / N on every subchannel ('equal'), at most power_w in each frame "
        "('frame'), at most power_w on average ('average'), or at most power_w / K on average for each user "
        "('average-per-user').",
        "equal",
    )

    @property
    def units(self) -> int:
        """The number of equal parts in which a subchannel is allocated; 0 for the fluid grain."""
        return {"fluid": 0, "slot": self.slots, "subchannel": 1}[self.grain]

    @property
    def equal_power_w(self) -> float:
        """The watts on each subchannel when all have the same."""
        return self.power_w / self.subchannels


class McsTable(Section):
    """Your own MCS table. Both lists rise, and have one entry for each MCS."""

    thresholds_db: tuple[Decibels, ...] = key(
        "The lowest SNR in dB at which each MCS is chosen. On a link with errors, its BLER there is 10%.",
        min_length=1,
        max_length=MAX_MCS,
    )
    efficiencies: tuple[Annotated[float, Field(gt=0, le=100)], ...] = key(
        "The spectral efficiency of each MCS, in bits per symbol."
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if len(self.thresholds_db) != len(self.efficiencies):
            raise ValueError(
                f"there are {len(self.thresholds_db)} thresholds_db but {len(self.efficiencies)} efficiencies"
            )
        for name, values in self:
            for low, high in itertools.pairwise(values):
                if not low < high:
                    raise ValueError(f"{name} must rise, but {high:g} follows {low:g}")
        return self


def _table_form(table: Any) -> str:
    return "[name]" if isinstance(table, str) else "[own]"


class Link(Section):
    """Link adaptation: from SNR to spectral efficiency, and what happens to a transport block that fails."""

    kind: Literal["shannon", "table", "quality"] = key(
        "The spectral efficiency at an SNR s: log2(1 + s / gap) ('shannon'), that of the highest MCS whose "
        "threshold s meets ('table'), or min(s, 1) ('quality').",
        "shannon",
    )
    gap_db: float = key("The SNR gap to Shannon's capacity, in dB.", 0.0, ge=0, le=60)
    step_bps: float = key(
        "Each subchannel's rate is floored to a multiple of this, in bit/s; 0 for none.", 0.0, ge=0, le=1e15
    )
    table: Annotated[
        Annotated[Literal["wimax", "cqi1", "cqi2", "lte"], Tag("[name]")] | Annotated[McsTable, Tag("[own]")],
        Discriminator(_table_form),
    ] = key(
        "The MCS table: IEEE 802.16e, NR's CQI table 1 (64-QAM) or 2 (256-QAM), LTE's, or your own, "
        "as in {'thresholds_db': [0, 8], 'efficiencies': [0.9, 2.4]}.",
        "cqi1",
    )
    overhead: float = key("The part of the symbols that carries no data.", 0.0, ge=0, le=0.99)
    block_mcs: Literal["subchannel", "mean", "lowest"] = key(
        "Whether each subchannel of a transport block has its own MCS ('subchannel'), or all have one: that "
        "of their mean CQI, rounded down ('mean'), or of their lowest ('lowest').",
        "subchannel",
    )
    header_bytes: int = key("The bytes of each transport block that carry no data.", 0, ge=0, le=10_000)
    air_delay_frames: int = key("The frames between a decision and its transmission.", 0, ge=0, le=100)
    ack_delay_frames: int = key(
        "The frames between the end of a transmission and the arrival of its ACK or NACK.", 0, ge=0, le=100
    )

    errors: bool = key(
        "Choose the MCS from the CSI report, so that transport blocks can fail and need HARQ.", False
    )
    bler_slope: float = key(
        "The powers of ten by which the odds of a block error fall for each dB.", 1.0, gt=0, le=10
    )
    target_bler: float = key(
        "The BLER of first transmissions that outer-loop link adaptation aims at.", 0.1, gt=0, lt=1
    )
    olla_step_db: float = key(
        "The dB by which a NACK lowers the outer loop's offset; 0 turns the loop off.", 0.5, ge=0, le=10
    )
    olla_start_db: float = key("The outer loop's offset in dB when a user arrives.", 0.0, ge=-20, le=10)
    harq_delay_frames: int = key("The frames until a failed block may be retransmitted.", 8, ge=1, le=1000)
    harq_retries: int = key("The retransmissions after which a block's bits are dropped.", 3, ge=0, le=32)
    harq_processes: int = key("The failed blocks that one user can have outstanding.", 16, ge=1, le=64)

    @property
    def pipelined(self) -> bool:
        """Whether the cell decides on new blocks while it still waits for the fate of earlier ones."""
        return self.air_delay_frames > 0 or self.ack_delay_frames > 0

    def mcs_table(self) -> tuple[Floats, Floats]:
        """Each MCS's lowest SNR in dB, and its spectral efficiency in bits per symbol."""
        if isinstance(self.table, str):
            return mcs_table(self.table)
        return np.array(self.table.thresholds_db), np.array(self.table.efficiencies)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.table, McsTable) and self.kind != "table":
            raise ValueError(f"a table of your own counts only where kind is 'table', not {self.kind!r}")
        if self.block_mcs != "subchannel" and self.kind != "table":
            raise ValueError(f"block_mcs chooses from a table, so kind must be 'table', not {self.kind!r}")
        if self.errors and self.kind == "quality":
            raise ValueError("errors need an SNR, so kind must be 'shannon' or 'table'")
        return self


class Channel(Section):
    """Each user's SNR per watt on one subchannel: a mean, and fast fading about it."""

    path_loss: Literal["none", "power-law", "uma", "umi"] = key(
        "The path loss model: none, a power law, or the urban macro or micro cell of 3GPP TR 38.901.", "none"
    )
    snr_db: Decibels = key("The mean SNR at 1 W in dB, where path_loss is 'none'.", 0.0)
    noise_dbm: float = key("Noise and interference on one subchannel, in dBm.", -110.0, ge=-200, le=60)
    loss_1m_db: float = key("The power law's loss at 1 m, in dB.", 40.0, ge=-100, le=200)
    exponent: float = key("The power law's path loss exponent.", 3.0, ge=0, le=8)
    line_of_sight: bool = key("Whether 'uma' and 'umi' take their line-of-sight form.", False)
    carrier_hz: float = key("The carrier frequency in Hz.", 3.5e9, ge=1e6, le=1e12)
    distance_m: tuple[Metres, Metres] = key(
        "The least and the greatest distance of a user, in metres.", (35.0, 500.0)
    )
    placement: Literal["area", "distance"] = key(
        "Whether users are dropped uniformly by area or by distance.", "area"
    )
    shadowing_db: float | None = key(
        "The standard deviation of shadowing in dB; None for the path loss model's own.", None, ge=0, le=30
    )
    decorrelation_m: Positive | None = key(
        "The decorrelation distance of shadowing in metres; None for the model's own.", None
    )
    speed_mps: Speed = key("The users' speed in m/s.", 0.0)

    fading: Literal["rayleigh", "uniform", "none"] = key(
        "Fast fading: Rayleigh, a gain uniform on (0, 1], or none.", "rayleigh"
    )
    profile: str = key(
        "The power delay profile of Rayleigh fading, such as 'flat', 'TDL-C' or 'ITU_PedB'.", "flat"
    )
    delay_spread_s: float = key("The delay spread of the TDL profiles, in seconds.", 300e-9, ge=0, le=1e-2)
    doppler_hz: float | None = key(
        "The maximum Doppler shift in Hz. With None it follows from the speed, and fading is independent "
        "between frames if nobody moves.",
        None,
        ge=0,
        le=1e6,
    )

    model: Callable[..., Any] | None = key(
        "Your own channel, in place of all the above. model(scenario, rng) is called at each reset and "
        "returns draw(frames), which gives the next frames' linear SNRs per watt as (frames, K, N), or "
        "(frames, K, 1) for a flat channel.",
        None,
    )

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
    """CSI reporting: how the reported SNR differs from the true one."""

    delay_frames: int = key(
        "The frames between a measurement and the arrival of its report.", 0, ge=0, le=1000
    )
    period_frames: int = key("The frames between reports.", 1, ge=1, le=1000)
    bits: int = key(
        "A report names one of 2^bits equally likely regions of Rayleigh fading; 0 is exact.", 0, ge=0, le=12
    )
    cqi: bool = key("Whether a report is rounded down to a CQI: an MCS of the link's table.", False)
    wideband: bool = key("Whether a report holds one effective SNR for the whole band.", False)

    @property
    def exact(self) -> bool:
        """Whether the report is the true channel."""
        return (
            self.delay_frames == 0
            and self.period_frames == 1
            and not (self.bits or self.cqi or self.wideband)
        )

    @model_validator(mode="after")
    def _one_quantiser(self) -> Self:
        if self.bits and self.cqi:
            raise ValueError("bits and cqi are two ways to quantise the report; set only one")
        if self.bits and self.wideband:
            raise ValueError("bits names a region of one subchannel's fading, so it cannot be wideband")
        return self


class Replay(Section):
    """Logged channels that replace the scenario's own."""

    files: tuple[Any, ...] = key(
        "Paths, or `Trace`s. A file gives a trace for each user in it, and user k follows trace k modulo "
        "their number.",
        (),
    )
    fading: bool = key("Whether the channel's fast fading is laid over the log.", False)
    offset_db: Decibels = key("Added to every logged SNR, in dB.", 0.0)

    # The options of `read_trace`
    column: str | int | None = key(
        "The channel's column: a name, an index from 0, a pattern or a range.", None
    )
    unit: str | None = key("What the values are: 'db', 'cqi' or 'linear'.", None)
    period_s: Positive | None = key("The seconds between rows, or the period to resample to.", None)
    time_column: str | int | None = key("The time's column, by name or index, or 'none'.", None)
    time_unit: str | None = key("The unit of numeric times, such as 's' or 'ms'.", None)
    time_format: str | None = key("How the times are written; see `help(rrm_env.read_trace)`.", None)
    max_gap_s: Positive | None = key(
        "Gaps longer than these seconds are cut out; shorter ones hold the last value.", None
    )
    where: str | None = key("The rows to keep, such as 'rnti=70'.", None)
    missing: str | float | None = key("More values that mean no measurement, separated by commas.", None)
    decimal: str | None = key("The decimal mark, '.' or ','.", None)
    encoding: str | None = key("The file's encoding, if it has no byte-order mark.", None)
    user: int | None = key("Which of each log's users to keep, by its position from 0.", None, ge=0)
    user_column: str | int | None = key("The columns that tell users apart, or 'none'.", None)
    subchannel_column: str | int | None = key("The columns that tell subchannels apart, or 'none'.", None)
    axes: str | None = key("What the axes of the values are, in their order, such as 'time,user'.", None)
    cqi_table: int | None = key("The table of the log's CQIs: 1, or 2 for 256-QAM.", None, ge=1, le=2)
    sheet: str | int | None = key("A workbook's sheet, by name or index.", None)

    @field_validator("files", mode="before")
    @classmethod
    def _paths_or_traces(cls, files: Any) -> tuple[Any, ...]:
        return paths_or_traces(files, "snr_db")


def paths_or_traces(files: Any, attribute: str) -> tuple[Any, ...]:
    """One or several paths, or traces that have been read and so have `attribute`, as a tuple."""
    listed = files if isinstance(files, list | tuple) else [files]
    for file in listed:
        if not isinstance(file, str | os.PathLike) and not hasattr(file, attribute):
            raise ValueError(f"{file!r} is neither a path nor a trace")
    return tuple(os.fspath(file) if isinstance(file, os.PathLike) else file for file in listed)


def ordered(ends: tuple[float, float]) -> tuple[float, float]:
    """Refuse a range that runs backward."""
    if ends[0] > ends[1]:
        raise ValueError(f"the range {list(ends)} must give its lower end first")
    return ends
