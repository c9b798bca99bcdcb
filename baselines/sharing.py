"""The bases of the schedulers that divide the frame as one resource, at equal power."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rrm_env.arrays import Array, Floats, Records, Singles
from rrm_env.baselines.outlook import Outlook, UtilityPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.grants import grant_parts
from rrm_env.cell.link import efficiency
from rrm_env.cell.report import Report, unpack
from rrm_env.jit import leaf
from rrm_env.scenario.scenario import Scenario

FLUID_SLOTS = 16


class SharingPolicy(UtilityPolicy):
    """A subclass implements `divide`. A user's quality is the x that the whole frame would add.

    On a selective channel that goes by the mean rate. Parts are rounded to the grain by largest remainder.
    """

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        """Each user's part of one cell's frame, (K,)."""
        raise NotImplementedError(f"{type(self).__name__} must implement divide(quality, outlook)")

    def decide(self, report: Report) -> Allocation:
        cells = zip(self.frame_rates(report), self.outlooks(report), strict=True)
        return Allocation(self.laid_out(report, [self.divide(rate * o.gain, o) for rate, o in cells]))

    def frame_rates(self, report: Report) -> Floats:
        """(cells, K) bit/s with every subchannel; 0 for a user with nothing to send."""
        rules, view, _ = unpack(report)
        rates = np.empty(view.users.shape)
        fill_frame_rates(rules.setup, view.users, view.snr, rates)
        return rates

    def laid_out(self, report: Report, parts: list[Array]) -> Floats:
        """The shares, (cells, K, N), of each cell's parts. Parts that sum to more than 1 are scaled back."""
        share = np.empty((len(parts), len(parts[0]), self.scenario.cell.subchannels))
        _lay_out(unpack(report)[0].setup, np.array(parts, np.float64), share)
        return share


class BlockPolicy(SharingPolicy):
    """A block is one unit of the cell's grain."""

    class Parameters(Policy.Parameters):
        slots: Annotated[int, Field(ge=1, le=10_000)] = FLUID_SLOTS  # into which a fluid subchannel is cut

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self.slots: int = scenario.cell.units or self.parameters.slots
        self.blocks = self.slots * scenario.cell.subchannels


def default_blocks(scenario: Scenario) -> int:
    """The blocks of a frame, for a `BlockPolicy` with its default parameters."""
    return (scenario.cell.units or FLUID_SLOTS) * scenario.cell.subchannels


@leaf
def fill_frame_rates(setups: Records, users: Records, snr: Singles, out: Floats) -> None:
    """`SharingPolicy.frame_rates` for `snr` of (cells, K, width)."""
    setup = setups[0]
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            bits = 0.0
            for n in range(snr.shape[2] if users[b, k].queue > 0.0 else 0):
                bits += efficiency(setup, snr[b, k, n] * setup.equal_w, users[b, k].offset)
            out[b, k] = bits * setup.symbols_hz * (setup.subchannels // snr.shape[2])


@leaf
def _lay_out(setups: Records, parts: Floats, share: Floats) -> None:
    for b in range(len(parts)):
        total = 0.0
        for k in range(parts.shape[1]):
            total += parts[b, k]
        for k in range(parts.shape[1] if total > 1.0 else 0):
            parts[b, k] /= total
        grant_parts(setups[0], parts[b], share[b])
