"""The bases of the schedulers that divide the frame as one resource, at equal power."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rrm_env.baselines.bases.utility import FrameProblem, UtilityPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.config import config_of
from rrm_env.cell.mac.grants import grant_parts
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.state import USER
from rrm_env.numerics.arrays import Array, Bools, Floats, Records, Singles
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key

FLUID_SLOTS = 16


class SharingPolicy(UtilityPolicy):
    """A scheduler that gives each user a part of the frame. A subclass implements `divide`.

    On a frequency-selective channel it uses each user's mean rate. The parts are rounded to the cell's
    grain by the largest remainder method.
    """

    sets_power: ClassVar[bool] = False

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._setup = config_of(scenario).setup

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        """Each user's part of one cell's frame, (K,). `quality` (K,) is what the whole frame adds to x."""
        raise NotImplementedError(f"{type(self).__name__} must implement divide(quality, problem)")

    def decide(self, report: Report) -> Allocation:
        cells = zip(self.frame_rates(report), self.frame_problems(report), strict=True)
        parts = [self.divide(rate * problem.x_per_bps, problem) for rate, problem in cells]
        return Allocation(self.to_shares(parts, report.free))

    def acts_exactly(self, scenario: Scenario) -> bool:
        return (scenario.action == "shares" and not self.sets_power) or super().acts_exactly(scenario)

    def frame_rates(self, report: Report) -> Floats:
        """(cells, K) bit/s with every free subchannel; 0 for a user with nothing to send."""
        config, state = kernel_inputs(report)
        return _frame_rates(config.setup, state.users, state.snr, state.free)

    def frame_rates_at(self, snr: Singles) -> Floats:
        """`frame_rates` of backlogged users, (draws, K), at float32 SNRs per watt of (draws, K, N or 1)."""
        users = np.zeros(snr.shape[:2], USER)
        users["queue"], users["offset"] = np.inf, self._setup["first_offset"]
        return _frame_rates(self._setup, users, snr, self._whole_band(len(snr)))

    def to_shares(self, parts: Sequence[Array], free: Bools | None = None) -> Floats:
        """The shares, (cells, K, N), of each cell's parts, (K,). Parts that sum to over 1 are scaled back.

        They are parts of the subchannels in `report.free` if that is given, and otherwise of the whole band.
        """
        share = np.empty((len(parts), len(parts[0]), self.scenario.cell.subchannels))
        free = self._whole_band(len(parts)) if free is None else free.reshape(len(share), share.shape[2])
        _to_shares(self._setup, free, np.array(parts, np.float64), np.empty(share.shape[1]), share)
        return share

    def _whole_band(self, cells: int) -> Bools:
        return np.ones((cells, self.scenario.cell.subchannels), bool)


class BlockPolicy(SharingPolicy):
    """A `SharingPolicy` that allocates whole resource blocks. A block is one slot on one subchannel.

    Attributes:
        slots: The resource blocks of one subchannel in one frame.
        blocks: The resource blocks of the whole frame.
    """

    class Parameters(Policy.Parameters):
        slots: int = key("The slots into which a fluid frame is cut.", FLUID_SLOTS, ge=1, le=10_000)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.slots: int = scenario.cell.units or self.parameters.slots
        self.blocks = self.slots * scenario.cell.subchannels


def default_blocks(scenario: Scenario) -> int:
    """The resource blocks of a frame, for a `BlockPolicy` with its default parameters."""
    return (scenario.cell.units or FLUID_SLOTS) * scenario.cell.subchannels


@kernel
def _frame_rates(setups: Records, users: Records, snr: Singles, free: Bools) -> Floats:
    setup, rates, is_flat = setups[0], np.empty(users.shape), snr.shape[2] == 1
    for b in range(users.shape[0]):
        repeats = np.count_nonzero(free[b]) if is_flat else 1
        for k in range(users.shape[1]):
            efficiency = 0.0
            if users[b, k].queue > 0.0:
                for n in range(snr.shape[2]):
                    if is_flat or free[b, n]:
                        efficiency += spectral_efficiency(
                            setup, snr[b, k, n] * setup.equal_w, users[b, k].offset
                        )
            rates[b, k] = efficiency * setup.symbols_hz * repeats
    return rates


@leaf
def _to_shares(setups: Records, free: Bools, parts: Floats, counts: Floats, share: Floats) -> None:
    for b in range(len(parts)):
        total = 0.0
        for k in range(parts.shape[1]):
            total += parts[b, k]
        if total > 1.0:
            for k in range(parts.shape[1]):
                parts[b, k] /= total
        grant_parts(setups[0], free[b], parts[b], counts, share[b])
