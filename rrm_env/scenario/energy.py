"""The table of a scenario that switches on the base station's power model."""

from typing import NamedTuple

from rrm_env.scenario.radio import NamedScheduler
from rrm_env.scenario.section import Section, key


class Sleep(NamedTuple):
    """One sleep state. The time and the extra energy are those of going to sleep and waking, together."""

    power: float
    transition_s: float
    transition_energy: float


class Powers(NamedTuple):
    """A base station's relative powers. One unit of energy is a relative power of 1 for one millisecond."""

    deep: Sleep
    light: Sleep
    micro: float
    active: float  # in the downlink, on the whole band at full power


# TR 38.864, clause 5.1, by category and reference configuration set
_POWERS = {
    (1, 1): Powers(Sleep(1, 0.05, 1000), Sleep(25, 0.006, 90), 55, 280),
    (1, 2): Powers(Sleep(1, 0.05, 1000), Sleep(25, 0.006, 90), 50, 200),
    (2, 1): Powers(Sleep(1, 10, 17_000), Sleep(2.1, 0.64, 1088), 5.5, 32),
    (2, 2): Powers(Sleep(1, 10, 17_000), Sleep(2.1, 0.64, 1088), 5, 26),
}


class Energy(Section):
    """The base station's energy, by the power model of 3GPP TR 38.864. `energy={}` switches it on.

    Powers are relative to deep sleep, and one unit of energy is what deep sleep takes in a millisecond.
    """

    category: int = key(
        "The kind of base station: 1 wakes from sleep in milliseconds, and 2 in up to 10 seconds.",
        1,
        ge=1,
        le=2,
    )
    reference_set: int = key(
        "The reference configuration whose powers are used: 1 has 100 MHz, 64 transceivers and 55 dBm, and 2 "
        "has 20 MHz, 32 transceivers and 49 dBm.",
        2,
        ge=1,
        le=2,
    )
    price: float = key("What each unit of energy takes from the reward.", 0.0, ge=0, le=1e12)
    sync_period_s: float = key(
        "The seconds between two frames with synchronisation signals, for which the cell must be awake. NR "
        "allows 0.005 to 0.16. With 0, another carrier sends them.",
        0.02,
        ge=0,
        le=1e6,
    )
    scheduler: NamedScheduler = key(
        "The scheduler that serves the users under action='sleep'. It has its default parameters.", "mlwdf"
    )


def powers_of(energy: Energy) -> Powers:
    """The powers of the table's category and reference configuration."""
    return _POWERS[energy.category, energy.reference_set]
