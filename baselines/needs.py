"""What a scheduler can assume of a scenario. List these functions in a policy's `needs`.

Each returns None if the scenario meets the assumption, and otherwise says what it lacks.
"""

from rrm_env.cell.utility.packing import pack
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import taps
from rrm_env.scenario.utility import Utility


def utilities_of(scenario: Scenario) -> list[Utility]:
    """The utility of each group that has users."""
    return [group.utility for group, _ in scenario.spans]


def _is_concave(utility: Utility) -> bool:
    return bool(pack(utility, 1).curves["concave"][0])


def throughput_utilities(scenario: Scenario) -> str | None:
    """No utility is of the on-time share."""
    if any(utility.of == "on-time" for utility in utilities_of(scenario)):
        return "utilities of rate or throughput, not of the share delivered on time"
    return None


def rate_utilities(scenario: Scenario) -> str | None:
    """Every utility is of the frame's own rate."""
    return None if all(u.of == "rate" for u in utilities_of(scenario)) else "utilities of each frame's rate"


def averaged_utilities(scenario: Scenario) -> str | None:
    """Every utility is of an average throughput."""
    averaged = all(utility.of in ("moving", "mean") for utility in utilities_of(scenario))
    return None if averaged else "utilities of average throughput"


def concave(scenario: Scenario) -> str | None:
    """Every utility is concave."""
    return None if all(map(_is_concave, utilities_of(scenario))) else "concave utilities"


def steps(scenario: Scenario) -> str | None:
    """Every utility is a step."""
    return None if all(utility.kind == "step" for utility in utilities_of(scenario)) else "step utilities"


def steps_or_concave(scenario: Scenario) -> str | None:
    """Every utility is a step or is concave."""
    fits = all(utility.kind == "step" or _is_concave(utility) for utility in utilities_of(scenario))
    return None if fits else "step or concave utilities"


def one_measure(scenario: Scenario) -> str | None:
    """One bit raises the x of every user's utility by the same amount."""
    measures = {
        (u.of, u.unit_bps, u.window_frames if u.of == "moving" else 0) for u in utilities_of(scenario)
    }
    ages_differ = any(group.stay and group.utility.of == "mean" for group, _ in scenario.spans)
    return (
        None
        if len(measures) == 1 and not ages_differ
        else "one unit and one averaging time for all utilities"
    )


def full_buffers(scenario: Scenario) -> str | None:
    """Every user always has data."""
    return None if all(group.traffic.kind == "full" for group, _ in scenario.spans) else "full buffers"


def finite_queues(scenario: Scenario) -> str | None:
    """Some user's data arrives in packets."""
    return None if full_buffers(scenario) else "users with finite queues"


def shannon(scenario: Scenario) -> str | None:
    """Rates follow Shannon's formula, and not an MCS table."""
    return None if scenario.link.kind == "shannon" else "link.kind = 'shannon'"


def cell_budget(scenario: Scenario) -> str | None:
    """The scheduler sets power, within one budget for the cell."""
    return None if scenario.cell.power in ("frame", "average") else "cell.power = 'frame' or 'average'"


def average_budget(scenario: Scenario) -> str | None:
    """The scheduler sets power, and may save it for later frames."""
    averaged = scenario.cell.power.startswith("average")
    return None if averaged else "cell.power = 'average' or 'average-per-user'"


def flat(scenario: Scenario) -> str | None:
    """Each user has the same SNR on all subchannels."""
    channel = scenario.channel
    simulated = not scenario.trace.files and channel.model is None and scenario.sites == 1
    alike = simulated and (channel.fading == "none" or len(taps(channel.profile, 0.0)[0]) == 1)
    return None if alike or scenario.cell.subchannels == 1 else "a flat channel"


def flat_or_fluid(scenario: Scenario) -> str | None:
    """A part of the frame carries that part of the mean rate, on whichever subchannels it lies."""
    return "a flat channel or a fluid cell" if scenario.cell.units and flat(scenario) else None


def slices(scenario: Scenario) -> str | None:
    """The band is divided between slices."""
    return None if scenario.sliced else "slices, as in action='slices' or 'split'"


def sites(scenario: Scenario) -> str | None:
    """Several sites share the band."""
    return None if scenario.sites > 1 else "several sites, as in sites=7"


def one_site(scenario: Scenario) -> str | None:
    """The channel does not depend on what other sites do."""
    return None if scenario.sites == 1 else "one site"


def three_subchannels(scenario: Scenario) -> str | None:
    """The band can be divided into three parts."""
    return None if scenario.cell.subchannels >= 3 else "at least three subchannels"
