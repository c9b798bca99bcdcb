"""The tables of a scenario that describe its users."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rrm_env.scenario.radio import Metres, NamedScheduler, Speed, ordered, paths_or_traces
from rrm_env.scenario.section import Decibels, NonNegative, Positive, Section, key
from rrm_env.scenario.utility import Utility
from rrm_env.tasks.slicing.table import Share

MAX_USERS = 10_000
SOURCE_KEYS = {"model": "model", "files": "trace"}  # each of these keys belongs to one kind of traffic

SLICE_KEYS = {"lend", "dedicated_share", "min_share", "max_share"}  # of a group

# 3GPP's XR video (TR 38.838). Sizes are fractions of the mean, and the jitter is in its standard deviations.
XR_DEFAULTS = {"rate_bps": 30e6, "deadline_s": 0.01}
XR_SIZE_DEVIATION, XR_SIZE_LIMIT, XR_JITTER_LIMIT = 0.105, 0.5, 2.0

Bits = Annotated[float, Field(ge=1, le=1e12)]


class Traffic(Section):
    """What arrives for one user, and how long it may wait.

    full      never runs out
    on-off    packets at `rate_bps` (or a rate up to `rate_max_bps`, drawn anew) during exponential ON periods
    poisson   packets at random times, `rate_bps` on average
    periodic  one packet every `period_s`
    voice     40 bytes every 20 ms in talk spurts (`on_s`), 15 bytes every 160 ms in silence (`off_s`)
    video     a video frame every `period_s`, of log-normal size, `rate_bps` on average
    xr        3GPP's XR video: `fps` pictures a second with jitter, each one packet that is on time or lost.
              Unless they are set, `rate_bps` is 30e6 and `deadline_s` is 0.01.
    files     files of log-normal size at random times, `rate_bps` on average; or one for each session
    trace     the logged packets in `files`
    model     what your function `model` gives
    """

    kind: Literal[
        "full", "on-off", "poisson", "periodic", "voice", "video", "xr", "files", "trace", "model"
    ] = key("The traffic model, from the list above.", "full")
    rate_bps: NonNegative = key("The mean arrival rate in bit/s; for 'on-off', the rate while ON.", 1e6)
    rate_max_bps: NonNegative | None = key(
        "If given, each ON period draws its rate in bit/s from rate_bps up to this.", None
    )
    packet_bits: Bits = key(
        "The size of a packet in bits. Video frames and files are cut into packets.", 12_000
    )
    on_s: Positive = key("The mean length of an ON period or talk spurt, in seconds.", 2.0)
    off_s: Positive = key("The mean length of an OFF period or silence, in seconds.", 2.0)
    period_s: Positive = key("The seconds between periodic packets or video frames.", 0.02)
    fps: float = key("The pictures a second of XR video.", 60.0, ge=1e-3, le=1e6)
    jitter_s: float = key(
        "The standard deviation of an XR picture's arrival time in seconds, before it is truncated at twice "
        "this value.",
        0.002,
        ge=0,
        le=1,
    )
    file_bits: Bits = key("The mean size of a file in bits.", 4e6)
    size_spread: float = key("The standard deviation of ln(size) of video frames and files.", 0.0, ge=0, le=2)
    buffer_bits: Bits = key(
        "The size of the user's buffer in bits. Packets that do not fit are dropped.", 1e7
    )
    deadline_s: Positive | None = key(
        "The packet delay budget in seconds. A packet that cannot meet it is dropped.", None
    )

    model: Callable[..., Any] | None = key(
        "Your own arrivals. model(scenario, rng) is called for each user at each reset, and returns "
        "draw(frames), which gives the bits that arrive in each of the next frames. It sets kind to 'model'.",
        None,
    )
    files: tuple[Any, ...] | None = key(
        "Packet logs, as paths or `PacketTrace`s. The group's user i replays flow i modulo their number, "
        "in a loop. Giving them sets kind to 'trace'.",
        None,
    )
    start_s: NonNegative | None = key(
        "The seconds into its log at which each user starts; None for a random time.", None
    )

    # The options of `read_packets`
    size_column: str | int | None = key("The column of the packets' sizes, by name or index.", None)
    size_unit: str | None = key("The unit of the sizes: 'bytes' or 'bits'.", None)
    size_bits: Bits | None = key("The size of every packet in bits, for a log that has only times.", None)
    time_column: str | int | None = key("The column of the packets' times, by name or index.", None)
    time_unit: str | None = key("The unit of numeric times, such as 's' or 'ms'.", None)
    time_format: str | None = key("How the times are written; see `help(rrm_env.read_trace)`.", None)
    where: str | None = key("The rows to keep, such as 'direction=down'.", None)
    user_column: str | int | None = key("The columns that tell flows apart, or 'none'.", None)
    decimal: str | None = key("The decimal mark, '.' or ','.", None)
    encoding: str | None = key("The files' encoding, if they have no byte-order mark.", None)

    def deadline_frames(self, frame_s: float) -> int:
        """The whole frames within a packet's deadline; 0 if it has none."""
        if self.deadline_s is None or self.kind == "full":
            return 0
        return math.floor(min(self.deadline_s / frame_s + 1e-6, 2.0**62))

    @property
    def picture_bits(self) -> float:
        """The mean size of an XR picture."""
        return self.rate_bps / self.fps

    def at_load(self, load: float) -> "Traffic":
        """The same traffic with `load` times the arrival rate, as far as these keys can say it."""
        changes = {
            "rate_bps": self.rate_bps * load,
            "rate_max_bps": self.rate_max_bps and self.rate_max_bps * load,
        }
        if self.kind == "periodic":
            changes["period_s"] = self.period_s / load
        return self.model_copy(update=changes)

    @model_validator(mode="before")
    @classmethod
    def _kind_of_source(cls, data: Any) -> Any:
        for name, kind in SOURCE_KEYS.items():
            if isinstance(data, dict) and data.get(name) is not None and "kind" not in data:
                return {**data, "kind": kind}
        return data

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_xr(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("kind") == "xr":
            return data | {name: value for name, value in XR_DEFAULTS.items() if data.get(name) is None}
        return data

    @field_validator("files", mode="before")
    @classmethod
    def _paths_or_traces(cls, files: Any) -> Any:
        return None if files is None else paths_or_traces(files, "time_s")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, kind in SOURCE_KEYS.items():
            if self.kind == kind and getattr(self, name) in (None, ()):
                raise ValueError(f"kind {kind!r} needs the key {name}")
            if self.kind != kind and getattr(self, name) is not None:
                raise ValueError(f"{name} counts only where kind is {kind!r}, not {self.kind!r}")
        if self.kind == "on-off" and self.rate_max_bps is not None and self.rate_max_bps < self.rate_bps:
            raise ValueError(f"rate_max_bps ({self.rate_max_bps:g}) is below rate_bps ({self.rate_bps:g})")
        if self.kind not in ("full", "voice", "xr", "trace") and self.packet_bits > self.buffer_bits:
            raise ValueError(f"packet_bits ({self.packet_bits:g}) exceeds buffer_bits ({self.buffer_bits:g})")
        if self.kind == "xr" and self.picture_bits < 1:
            raise ValueError("an XR picture has rate_bps / fps bits on average, which must be at least 1")
        return self


class Stay(Section):
    """The sessions of users who come and go. The group's `users` then counts UE slots.

    Each UE slot is empty, then holds a new user's session, then is empty again.
    """

    away_s: Positive = key("The mean of the exponential time for which a UE slot is empty, in seconds.", 1.0)
    stay_s: Positive = key(
        "The mean of a session's exponential length, in seconds. With 'files' traffic, it is exactly how "
        "long a user waits for its file.",
        1.0,
    )


class Group(Section):
    """Users who have the same traffic model and utility, such as a QoS class."""

    name: str = key("Its name in overrides, features and metrics.", "users", min_length=1, max_length=64)
    users: int = key("The number of users, or of UE slots if they come and go.", 1, ge=0, le=MAX_USERS)
    traffic: Traffic = key("What arrives for each user; see `help(group.traffic)`.", factory=Traffic)
    utility: Utility = key("What each user values; see `help(rrm_env.Utility)`.", factory=Utility)
    stay: Stay | None = key("If given, users come and go in sessions; see `help(group.stay)`.", None)
    snr_db: Decibels | None = key("The mean SNR at 1 W in dB, if it differs from the channel's.", None)
    distance_m: tuple[Metres, Metres] | None = key(
        "The range of distances in metres, if it differs from the channel's.", None
    )
    speed_mps: Speed | None = key("The speed in m/s, if it differs from the channel's.", None)
    indoor: float | None = key(
        "The chance that a user is indoors, if it differs from network.indoor.", None, ge=0, le=1
    )
    in_car: bool | None = key(
        "In the layout 'tr38901', whether the users sit in cars, which costs them 9 dB on average.", None
    )
    hot_spots: int | None = key(
        "In the layout 'tr38901', the number of crowds that the users form. Each moves as a whole.",
        None,
        ge=0,
        le=MAX_USERS,
    )
    scheduler: NamedScheduler | None = key(
        "The scheduler inside this group's slice, if it differs from slicing.scheduler.", None
    )
    lend: bool | None = key("Whether this slice lends what it leaves unused, in place of slicing.lend.", None)
    dedicated_share: Share = key("The fraction of the band that this slice always has, and never lends.", 0.0)
    min_share: Share | None = key(
        "The least fraction of the band that any split gives this slice. None is its dedicated_share.", None
    )
    max_share: Share = key("The most that this slice may use of the band, with all that it borrows.", 1.0)

    @property
    def leaves_when_done(self) -> bool:
        """Whether a user brings one file and leaves as soon as it has been delivered."""
        return self.stay is not None and self.traffic.kind == "files"

    @field_validator("distance_m")
    @classmethod
    def _ordered(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        return ends and ordered(ends)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.in_car and self.indoor:
            raise ValueError("users who are in_car cannot also be indoor")
        if self.utility.of == "on-time" and self.traffic.kind == "full":
            raise ValueError("utility.of = 'on-time' needs packets, but traffic.kind is 'full'")
        if self.leaves_when_done and (self.utility.target is None or self.utility.of != "mean"):
            raise ValueError(
                "users who leave with their file need utility.of = 'mean' and a utility.target; "
                "otherwise a policy could gain by keeping them waiting"
            )
        return self
