"""The tables of a scenario that describe its users."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from rrm_env.scenario.radio import Metres, Speed, ordered
from rrm_env.scenario.section import Decibels, NonNegative, Positive, Section
from rrm_env.scenario.utility import Utility

MAX_USERS = 10_000

Bits = Annotated[float, Field(ge=1, le=1e12)]


class Traffic(Section):
    """What arrives for one user, and how long it may wait.

    full      never runs out
    on-off    packets at `rate_bps` (or a rate up to `rate_max_bps`, drawn anew) during exponential spells
    poisson   packets at random times, `rate_bps` on average
    periodic  one packet every `period_s`
    voice     40 bytes every 20 ms in talk spurts (`on_s`), 15 bytes every 160 ms in silence (`off_s`)
    video     a picture every `period_s`, of log-normal size, `rate_bps` on average
    files     files of log-normal size at random times, `rate_bps` on average; or one for each stay
    """

    kind: Literal["full", "on-off", "poisson", "periodic", "voice", "video", "files"] = "full"
    rate_bps: NonNegative = 1e6
    rate_max_bps: NonNegative | None = None
    packet_bits: Bits = 12_000
    on_s: Positive = 2.0
    off_s: Positive = 2.0
    period_s: Positive = 0.02
    file_bits: Bits = 4e6
    size_spread: Annotated[float, Field(ge=0, le=2)] = 0.0  # the deviation of ln(size)
    buffer_bits: Bits = 1e7
    deadline_s: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "on-off" and self.rate_max_bps is not None and self.rate_max_bps < self.rate_bps:
            raise ValueError(f"rate_max_bps ({self.rate_max_bps:g}) is below rate_bps ({self.rate_bps:g})")
        if self.kind not in ("full", "voice") and self.packet_bits > self.buffer_bits:
            raise ValueError(f"packet_bits ({self.packet_bits:g}) exceeds buffer_bits ({self.buffer_bits:g})")
        return self


class Stay(Section):
    """Users who come and go. Each of the group's places is empty, then taken, then empty again."""

    away_s: Positive = 1.0  # mean, exponential
    stay_s: Positive = 1.0  # a call's mean length, exponential; or exactly how long a file will be waited for


class Group(Section):
    """Users who are alike."""

    name: Annotated[str, Field(min_length=1, max_length=64)] = "users"
    users: Annotated[int, Field(ge=0, le=MAX_USERS)] = 1
    traffic: Traffic = Field(default_factory=Traffic)
    utility: Utility = Field(default_factory=Utility)
    stay: Stay | None = None

    # where the group differs from the scenario's channel
    snr_db: Decibels | None = None
    distance_m: tuple[Metres, Metres] | None = None
    speed_mps: Speed | None = None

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
        if self.utility.of == "on-time" and self.traffic.kind == "full":
            raise ValueError("utility.of = 'on-time' needs packets, but traffic.kind is 'full'")
        if self.leaves_when_done and (self.utility.target is None or self.utility.of != "mean"):
            raise ValueError(
                "users who leave with their file need utility.of = 'mean' and a utility.target; "
                "otherwise a policy could gain by keeping them waiting"
            )
        return self
