"""The table of a scenario that describes several sites on one band."""

from rrm_env.scenario.section import Section, key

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
