"""The schedulers that do not look at the channel."""

from collections.abc import Sequence

import numpy as np

from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.layout import agents_among
from rrm_env.cell.mac.grants import free_units, take_turns
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array, Bools, Floats
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.section import key
from rrm_env.world.streams import Streams


@register("random")
class Random(ActingPolicy):
    """Uniform samples of the scenario's action space: the zero of the score.

        action ~ Uniform(action_space), independently in each frame

    Source: the usual floor in RL benchmarks.
    """

    class Parameters(Policy.Parameters):
        seed: int = key("Picks another sequence of actions for the same episodes.", 0, ge=0)

    _rngs: Sequence[np.random.Generator] = ()

    def reset(self, seeds: Sequence[int]) -> None:
        self._rngs = [Streams(int(seed), 0).of("policy", self.parameters.seed) for seed in seeds]

    def choose(self, report: Report) -> Array:
        sites = min(report.sites, report.cells)
        if len(self._rngs) * sites != report.cells:
            self.reset(range(report.cells // sites))
        return np.array(
            [self.mode.sample(rng) for rng in self._rngs for _ in range(agents_among(self.scenario, sites))]
        )


@register("round-robin")
class RoundRobin(Policy):
    """Round robin: users with data take turns, whatever their channels.

        user of turn i = backlogged[i mod (number of backlogged users)]

    A turn is one unit of the cell's grain, or an equal part of a fluid frame. The count goes on across
    frames.

    Source: the textbook rule.
    """

    sets_power = False

    def decide(self, report: Report) -> Allocation:
        share, cell = np.zeros(report.rate.shape), self.scenario.cell
        _take_turns(report.rate, report.queue / cell.frame_s, report.free, cell.units, report.frame, share)
        return Allocation(share)


@kernel
def _take_turns(rate: Floats, needed: Floats, is_free: Bools, units: int, frame: int, share: Floats) -> None:
    """`needed` (cells, K) is the rate that would empty each queue. It falls with each grant."""
    for b in range(len(rate)):
        take_turns(rate[b], needed[b], units, frame, free_units(units, is_free[b]), share[b])
