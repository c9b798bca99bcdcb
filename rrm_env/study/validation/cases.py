"""The scenarios of the validation, and the throughputs that ns-3 publishes."""

import math
from typing import Any, NamedTuple

from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario

# The link of Deadline, which takes no number from ns-3
INDEPENDENT_LINK = {"table": "cqi1", "overhead": 0.2, "bler_slope": 1.0}
_UTILITY = {"kind": "log1p", "of": "moving", "unit_bps": 1e6, "window_frames": 100}


class Published(NamedTuple):
    """A case of ns-3's test suites lte-pf-ff-mac-scheduler and lte-rr-ff-mac-scheduler."""

    ours: str
    theirs: str
    users: int
    distance_m: float
    bytes_per_s: float  # of each user, with RLC's header

    @property
    def cell_bps(self) -> float:
        """The published throughput of the whole cell."""
        return 8 * self.users * self.bytes_per_s

    def scenario(self) -> Scenario:
        """ns-3's defaults: 1 W on 25 resource blocks, Friis loss at 2.12 GHz, a noise figure of 9 dB."""
        channel = {
            "path_loss": "power-law",
            "exponent": 2,
            "loss_1m_db": 20 * math.log10(4 * math.pi * 2.12e9 / 299_792_458),
            "noise_dbm": -174 + 9 + 10 * math.log10(360e3),
            "distance_m": [max(self.distance_m, 1)] * 2,
            "shadowing_db": 0,
            "speed_mps": 0,
            "fading": "none",
            "profile": "flat",
        }
        cell = {"subchannels": 12, "subchannel_hz": 360e3, "power_w": 24 / 25}
        return full_buffers(self.users, frames=2000, cell=cell, channel=channel, link={"errors": False})


PUBLISHED = (
    Published("pf", "ns3:pf", 1, 0, 2_196_000),
    Published("pf", "ns3:pf", 1, 4800, 1_383_000),
    Published("pf", "ns3:pf", 1, 6000, 1_191_000),
    Published("pf", "ns3:pf", 1, 10_000, 775_000),
    Published("pf", "ns3:pf", 1, 20_000, 421_000),
    Published("pf", "ns3:pf", 12, 4800, 115_250),
    Published("round-robin", "ns3:rr", 12, 4800, 113_000),
)


def full_buffers(users: int = 10, **overrides: Any) -> Scenario:
    """The cell of LTE with full buffers, and baselines that are not tuned."""
    plain = load_scenario("LTE").model_copy(
        update={"baselines": {}, "reference": "pf", "name": "Full buffers"}
    )
    return load_scenario(plain, groups=[{"name": "users", "users": users, "utility": _UTILITY}], **overrides)
