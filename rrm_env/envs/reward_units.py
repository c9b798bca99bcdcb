"""When a scenario can have a reward for each user or subchannel, and the scales of those rewards."""

import math

import numpy as np

from rrm_env.cell.state import OF_ON_TIME, Config
from rrm_env.cell.utility import curves
from rrm_env.envs.actions.mode import water_fills
from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.scenario import Scenario

# This only prevents overflow. A utility falls at once after a loss and recovers slowly, so a clip that cut
# the fall would reward losing packets.
_MOST_UNITS = 1e6


def why_not_priced(scenario: Scenario) -> str | None:
    """What a scenario lacks for per-user rewards, or None."""
    if scenario.reward != "sum" or scenario.penalty is not None:
        return "reward='sum' and no penalty, because they divide the sum of the utilities between the users"
    if scenario.sites > 1:  # where each subchannel has such a reward, in place of each user
        return (
            None
            if scenario.action == "power"
            else f"action='power' with several sites, not '{scenario.action}'"
        )
    if scenario.action == "shares":
        of_rate = all(group.utility.of == "rate" for group, _ in scenario.spans)
        return None if of_rate else "action='weights' where a utility is not of each frame's rate"
    if scenario.action != "weights":
        return f"action='weights' or 'shares', not '{scenario.action}'"
    return "cell.power='equal', because power has no price" if water_fills(scenario) else None


def check_priced(scenario: Scenario) -> None:
    """Raise a ValueError that says what a scenario lacks for per-user rewards."""
    if (lacking := why_not_priced(scenario)) is not None:
        raise ValueError(
            f"per-user rewards need {lacking}. {scenario.name} can still train on the cell's reward, with "
            "`rrm train` or rrm_env.agents.CellVecEnv"
        )


def memory_frames(scenario: Scenario) -> Floats:
    """(K,): the later frames for which each user's moving average remembers a frame; 0 if it has none."""
    utilities = [group.utility for group in scenario.members]
    return np.array([(one.window_frames - 1.0) * (one.of in ("moving", "on-time")) for one in utilities])


def scaled_to(unit: float, rewards: Floats, factor: float = 1.0) -> Singles:
    """Rewards in a unit, times a factor, in single precision."""
    scaled: Singles = (rewards.clip(-_MOST_UNITS * unit, _MOST_UNITS * unit) / unit * factor).astype(
        np.float32
    )
    return scaled


def band_hz_of(scenario: Scenario) -> float:
    """The symbols per second of the whole band."""
    return scenario.symbols_hz * scenario.cell.subchannels


def utility_unit(scenario: Scenario, config: Config) -> float:
    """The most that any utility rises from x / e to x, for an equal part of the band or all bits on time."""
    rises, equal_bps = [], band_hz_of(scenario) / scenario.users
    for profile in config.profiles:
        x = 1.0 if profile["of"] == OF_ON_TIME else equal_bps / profile["unit_bps"]
        high, low = (curves.value(profile["curve"], config.tables, level) for level in (x, x / math.e))
        rises.append(high - low)
    return min(max(rises), 1e100) if max(rises) > 1e-100 else 1.0
