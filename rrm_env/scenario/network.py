"""The table of a scenario that describes several sites on one band, and what such a scenario cannot have."""

from typing import TYPE_CHECKING

from rrm_env.scenario.section import Section, key

if TYPE_CHECKING:
    from rrm_env.scenario.scenario import Scenario

SITE_COUNTS = (1, 7, 19)  # one site, alone or with one or two rings around it
ADJACENT = 6  # the sites that border on each site
MAX_GAINS = 2**22  # sites x all users x subchannels


class Network(Section):
    """The hexagonal grid of a scenario with several `sites`. It wraps around, so no site lies at an edge."""

    site_distance_m: float = key("The distance between adjacent sites, in metres.", 500.0, ge=2, le=1e5)
    shadowing_correlation: float = key(
        "The correlation between one user's shadowing toward two sites.", 0.5, ge=0, le=1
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


def check_sites(scenario: "Scenario") -> None:
    """Raise a ValueError if the scenario's other keys do not go with its number of sites."""
    sites, channel = scenario.sites, scenario.channel
    if sites not in SITE_COUNTS:
        raise ValueError(
            f"sites must be 1, 7 or 19, which fill a hexagonal grid that wraps around, not {sites}"
        )
    if scenario.action == "power":
        if sites == 1:
            raise ValueError("action='power' is for sites=7 or 19; for one site, also give action='weights'")
        if scenario.cell.power == "equal":
            raise ValueError("action='power' needs a budget that a site may divide; set cell.power='frame'")
    if sites == 1:
        return
    if (gains := sites**2 * scenario.users * scenario.cell.subchannels) > MAX_GAINS:
        raise ValueError(
            f"sites x all users x cell.subchannels must be at most {MAX_GAINS:,}, but {sites} sites with "
            f"{scenario.users:,} users each and {scenario.cell.subchannels:,} subchannels make {gains:,}"
        )
    if scenario.trace.files or channel.model is not None:
        raise ValueError(
            f"{'a channel log' if scenario.trace.files else 'channel.model'} gives the channels of one cell, "
            f"but {sites} sites need the gain from every site to every user; leave it out, or use one site"
        )
    if channel.path_loss == "none":
        raise ValueError("several sites need distances; set channel.path_loss to 'uma', 'umi' or 'power-law'")
    if scenario.sliced:
        raise ValueError(f"slices are for one site; with {sites} sites, choose another action")
    if scenario.reward in ("equivalent", "max-min"):
        raise ValueError(f"reward='{scenario.reward}' does not add up over sites; use 'sum' or 'gain'")
    for group, _ in scenario.spans:
        if (near_m := (group.distance_m or channel.distance_m)[0]) > scenario.network.site_distance_m / 2:
            raise ValueError(
                f"the users of {group.name} stay at least {near_m:g} m from their site (distance_m), where "
                f"another site is nearer; make network.site_distance_m at least {2 * near_m:g}"
            )
