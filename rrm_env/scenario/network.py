"""The tables of a scenario that describe several cells on one band, and handover between them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rrm_env.scenario.radio import NamedScheduler
from rrm_env.scenario.section import Section, key

SITE_COUNTS = (1, 7, 19)  # one site, alone or with one or two rings around it
SECTORS = 3  # of each site, in the layout "tr38901"
ADJACENT = 6  # the neighbours of each cell, with which it exchanges messages about interference
MAX_GAINS = 2**22  # cells x all users x subchannels
UMI_SITE_DISTANCE_M = 200.0

# The keys that count in only one layout
HEXAGONAL_KEYS = {
    "network": {"shadowing_correlation"},
    "channel": {"line_of_sight", "distance_m", "placement"},
}
SECTORISED_KEYS = {"network": {"indoor", "hot_spot_m"}}
SECTORISED_GROUP_KEYS = ("indoor", "in_car", "hot_spots")

Seconds = Annotated[float, Field(ge=0, le=1e3)]


class Network(Section):
    """The grid of a scenario with several `sites`. It wraps around, so no site lies at an edge."""

    layout: Literal["hexagonal", "tr38901"] = key(
        "Omnidirectional sites that each have their own users ('hexagonal'), or the sites of 3GPP TR 38.901, "
        "with three sectors each and users who belong to the whole network ('tr38901').",
        "hexagonal",
    )
    site_distance_m: float = key(
        "The distance between adjacent sites, in metres. With 'tr38901' and 'umi', the default is 200.",
        500.0,
        ge=2,
        le=1e5,
    )
    shadowing_correlation: float = key(
        "In the layout 'hexagonal', the correlation between one user's shadowing toward two sites.",
        0.5,
        ge=0,
        le=1,
    )
    coupling: float = key(
        "A factor on the gains from all other sites to a site's users. At 0, no site disturbs another.",
        1.0,
        ge=0,
        le=1,
    )
    neighbours: int = key(
        "Under action='power', how many adjacent sites a site observes on each subchannel.",
        3,
        ge=0,
        le=ADJACENT,
    )
    indoor: float = key("In the layout 'tr38901', the chance that a user is indoors.", 0.8, ge=0, le=1)
    hot_spot_m: float = key(
        "In the layout 'tr38901', the radius of a hot spot in metres.", 50.0, ge=0, le=1e5
    )


class Handover(Section):
    """Handover by event A3 (TS 38.331), and radio link failure (TR 36.839). Times become whole frames.

    A user reports a neighbour n, and leaves its serving cell s, once F[n] + O[n] - hysteresis_db has been
    above F[s] + O[s] + offset_db for the time-to-trigger. F is the filtered received power in dB, and O the
    cell individual offset, which is 0 unless an agent sets it.
    """

    measurement_s: Seconds = key("The time over which each measurement of received power is averaged.", 0.2)
    error_db: float = key("The standard deviation of each measurement's error, in dB.", 0.0, ge=0, le=10)
    filter_k: float = key(
        "The layer-3 filter gives a new measurement of 200 ms the weight 2^(-k/4).", 4.0, ge=0, le=19
    )
    offset_db: float = key("The offset of event A3.", 2.0, ge=-15, le=15)
    hysteresis_db: float = key("The hysteresis of event A3.", 1.0, ge=0, le=15)
    time_to_trigger_s: Seconds = key("The time for which event A3 must hold before it is reported.", 0.16)
    preparation_s: Seconds = key("The time from the report to the handover command; at least a frame.", 0.05)
    interruption_s: Seconds = key("The time after the command in which the user gets no data.", 0.04)
    q_out_db: float = key("The SINR, averaged over 200 ms, below which T310 starts.", -8.0, ge=-100, le=100)
    q_in_db: float = key("The SINR, averaged over 100 ms, above which T310 stops.", -6.0, ge=-100, le=100)
    t310_s: Seconds = key("The timer T310. When it expires, the radio link has failed.", 1.0)
    outage_s: Seconds = key("The time without data after a failure, until the user rejoins a cell.", 1.0)
    ping_pong_s: Seconds = key("A return to the last cell within this time is a ping-pong.", 1.0)

    scheduler: NamedScheduler = key(
        "Under action='offsets' or 'association', the scheduler of each cell's users.", "round-robin"
    )

    def measurement_frames(self, frame_s: float) -> int:
        """The frames of one measurement."""
        return max(in_frames(self.measurement_s, frame_s), 1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.q_in_db < self.q_out_db:
            raise ValueError(f"q_in_db ({self.q_in_db:g}) must not be below q_out_db ({self.q_out_db:g})")
        return self


def in_frames(seconds: float, frame_s: float) -> int:
    """The nearest whole number of frames."""
    return math.floor(seconds / frame_s + 0.5 + 1e-9)


def value_in(data: Mapping[str, Any], table: str, name: str) -> Any:
    """A key of a table in a scenario's unchecked data, or None."""
    found = data.get(table)
    return found.get(name) if isinstance(found, Mapping) else getattr(found, name, None)
