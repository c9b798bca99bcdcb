"""Refuses a scenario whose other keys do not go with its sites and their layout."""

from typing import Any

from rrm_env.scenario.network import MAX_GAINS, SECTORISED_GROUP_KEYS, SITE_COUNTS
from rrm_env.scenario.tables import URBAN


def check_network(scenario: Any) -> None:
    """Raise a ValueError that says what to change."""
    if scenario.sites not in SITE_COUNTS:
        raise ValueError(
            f"sites must be 1, 7 or 19, which fill a hexagonal grid that wraps around, not {scenario.sites}"
        )
    if scenario.sites > 1:
        _check_several_sites(scenario)
    if scenario.sectorised:
        _check_sectorised(scenario)
    else:
        _check_hexagonal(scenario)


def _check_several_sites(scenario: Any) -> None:
    sites, channel = scenario.sites, scenario.channel
    if scenario.trace.files or channel.model is not None:
        raise ValueError(
            f"{'a channel log' if scenario.trace.files else 'channel.model'} gives the channels of one cell, "
            f"but {sites} sites need the gain from every site to every user; leave it out, or use one site"
        )
    if channel.path_loss == "none":
        raise ValueError("several sites need distances; set channel.path_loss to 'uma', 'umi' or 'power-law'")
    if scenario.feedback.wideband:
        raise ValueError("feedback.wideband is for one site; several sites report each subchannel's SINR")
    if scenario.reward in ("equivalent", "max-min"):
        raise ValueError(f"reward='{scenario.reward}' does not add up over sites; use 'sum' or 'gain'")


def _check_hexagonal(scenario: Any) -> None:
    sites, advice = scenario.sites, "needs network.layout='tr38901', with sites=7 or 19"
    if scenario.handover is not None:
        raise ValueError(f"handover {advice}")
    for group in scenario.groups:
        for name in SECTORISED_GROUP_KEYS:
            if getattr(group, name):
                raise ValueError(f"groups.{group.name}.{name} {advice}")
    if sites == 1:
        return
    if (gains := sites**2 * scenario.users * scenario.cell.subchannels) > MAX_GAINS:
        raise ValueError(
            f"sites x all users x cell.subchannels must be at most {MAX_GAINS:,}, but {sites} sites with "
            f"{scenario.users:,} users each and {scenario.cell.subchannels:,} subchannels make {gains:,}"
        )
    for group, _ in scenario.spans:
        near_m = (group.distance_m or scenario.channel.distance_m)[0]
        if near_m > scenario.network.site_distance_m / 2:
            raise ValueError(
                f"the users of {group.name} stay at least {near_m:g} m from their site (distance_m), where "
                f"another site is nearer; make network.site_distance_m at least {2 * near_m:g}"
            )


def _check_sectorised(scenario: Any) -> None:
    cells, subchannels, path_loss = scenario.cells, scenario.cell.subchannels, scenario.channel.path_loss
    if scenario.sites == 1:
        raise ValueError("network.layout='tr38901' needs sites=7 or 19")
    if path_loss not in URBAN:
        raise ValueError(
            f"network.layout='tr38901' needs channel.path_loss='uma' or 'umi', not {path_loss!r}"
        )
    if (gains := cells * scenario.users * subchannels) > MAX_GAINS:
        raise ValueError(
            f"cells x users x cell.subchannels must be at most {MAX_GAINS:,}, but {cells} cells, "
            f"{scenario.users:,} users and {subchannels:,} subchannels make {gains:,}"
        )
    if scenario.network.site_distance_m < (least_m := 4 * URBAN[path_loss].least_m):
        raise ValueError(
            f"with {path_loss!r}, network.site_distance_m must be at least {least_m:g}, because no user is "
            f"dropped within {URBAN[path_loss].least_m:g} m of a site"
        )
    if scenario.cell.power == "average-per-user":
        raise ValueError(
            "cell.power='average-per-user' needs users who belong to one cell; in the layout 'tr38901', use "
            "'average', 'frame' or 'equal'"
        )
