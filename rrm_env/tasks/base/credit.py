"""Credit assignment: a reward of its own for each row of the observation, such as a user or a subchannel."""

import math
from typing import NamedTuple

import numpy as np

from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import OF_ON_TIME, Config
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Bools, Floats, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario, charges_energy
from rrm_env.tasks.base.controller import Controller

# This only prevents overflow. A utility falls at once after a loss and recovers slowly, so a clip that cut
# the fall would reward losing packets.
_MOST_UNITS = 1e6


class RowRewards(NamedTuple):
    """The results of a frame, or their means over a step, (cells, rows) each."""

    values: Floats  # what each row earned
    prices: Floats  # what it cost the others
    rewards: Floats  # what it learns from: its value less its price, with any shaping
    ended: Bools  # whether the row's user left


class Credit:
    """A subclass binds the `stage`, implements `after_frame`, and extends `unmet_need` if it has needs.

    Attributes:
        stage: It runs before each frame, once the grants are known.
        unit: A typical size of the rewards, and `factor` a further scale. Both suit them to a value function.
    """

    stage: BoundKernel
    unit, factor = 1.0, 1.0

    def __init__(self, controller: Controller) -> None:
        assert isinstance(controller.simulator, Simulator)
        self.simulator = controller.simulator

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        """What the scenario lacks before its agent can learn from these rewards, or None."""
        if scenario.reward != "sum":
            return "reward='sum', because they divide the sum of the utilities between the users"
        if charges_energy(scenario):
            return "energy.price=0, because energy belongs to the whole cell"
        return None

    @staticmethod
    def helps(scenario: Scenario) -> bool:
        """Whether `rrm train` should use these rewards by default, where it can."""
        return True

    @staticmethod
    def feature_changes(scenario: Scenario) -> tuple[str, ...]:
        """The features to add, or after a minus sign to remove, so that a row is enough to act on."""
        return ()

    def reset(self) -> None:
        """Start an episode."""

    def after_frame(self) -> RowRewards:
        """The results of the frame that was just played."""
        raise NotImplementedError

    def scaled(self, rewards: Floats) -> Singles:
        """Rewards at a size that suits a neural network's value function."""
        most = _MOST_UNITS * self.unit
        scaled: Singles = (rewards.clip(-most, most) / self.unit * self.factor).astype(np.float32)
        return scaled


class NoCredit(Credit):
    """That of a task which has no such rewards."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return f"an action mode that has them, such as 'weights', not '{scenario.action}'"


def memory_frames(scenario: Scenario) -> Floats:
    """(K,): the later frames for which each user's moving average remembers a frame; 0 if it has none."""
    utilities = [group.utility for group in scenario.members]
    return np.array(
        [one.window_frames - 1.0 if one.of in ("moving", "on-time") else 0.0 for one in utilities]
    )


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
