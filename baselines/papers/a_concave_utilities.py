"""Paper A: "Optimal Resource Allocation for Increasing Strictly Concave Utility Functions".

User k has the channel quality c[k] and the queue Q[k], and earns U(min(c r, Q)) from r of the resource. Its
marginal utility is u(r) = c U'(c r).
"""

from typing import Any

import numpy as np

from rrm_env.baselines.bases.sharing import BlockPolicy, SharingPolicy, default_blocks
from rrm_env.baselines.bases.utility import FrameProblem
from rrm_env.baselines.needs import concave, full_buffers, throughput_utilities
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import register
from rrm_env.baselines.solvers.blocks import gea_sa, grbea, mea_sa, rbea, sa
from rrm_env.baselines.solvers.fluid import ea, gea, mea
from rrm_env.baselines.solvers.pf_mux import pf_mux
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.utility.packing import pack
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key
from rrm_env.scenario.utility import Utility

_ANY_QUEUES = (throughput_utilities, concave)
_FULL_BUFFERS = (*_ANY_QUEUES, full_buffers)
_MAX_WORK = 10**8


def _few_blocks(scenario: Scenario) -> str | None:
    few = default_blocks(scenario) * scenario.users <= _MAX_WORK
    return None if few else f"blocks x users of at most {_MAX_WORK:,}"


@register("ea")
class Ea(SharingPolicy):
    """Elastic allocation (paper A): equal marginal utilities, scaled back where that overspends.

        r[k] = max(u[k]^-1(x), 0), at the x where the unclipped inverses sum to the frame

    u is the marginal utility of the resource r.

    Source: paper A, algorithm 1; see `solvers.fluid.ea`.
    """

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return ea(quality, 1.0, problem.utilities)


@register("mea")
class Mea(SharingPolicy):
    """Modified elastic allocation (paper A): the fluid optimum for full buffers.

        r[k] = max(u[k]^-1(x), 0), at the x where these sum to the frame

    u is the marginal utility of the resource r. It repeats EA without the users who came out negative.

    Source: paper A, algorithm 2; see `solvers.fluid.mea`.
    """

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return mea(quality, 1.0, problem.utilities)


@register("gea")
class Gea(SharingPolicy):
    """Generalised elastic allocation (paper A): the fluid optimum for any queues.

        r[k] = clip(u[k]^-1(x), 0, Q[k] / c[k]), at the x where these sum to the frame

    u is the marginal utility of the resource r, Q the queue and c the channel quality.

    Source: paper A, algorithm 3; see `solvers.fluid.gea`.
    """

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return gea(quality, 1.0, problem.utilities, problem.headroom)


@register("sa")
class Sa(BlockPolicy):
    """Sequential allocation (paper A): each resource block to the largest gain in utility, which is optimal.

        next block = argmax of U[k](x[k] + 1 blocks) - U[k](x[k] blocks), where user k holds x[k]

    Source: paper A, section V and theorem 5; see `solvers.blocks.sa`.
    """

    needs = (*_ANY_QUEUES, _few_blocks)

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return sa(quality, self.blocks, 1 / self.blocks, problem.utilities, problem.headroom) / self.blocks


@register("rbea")
class Rbea(BlockPolicy):
    """Resource-block-based elastic allocation (paper A): the optimum in whole blocks for full buffers.

        maximise the sum of U[k](c[k] x[k]) over whole numbers x of blocks, for channel qualities c

    Each round grants all the blocks that gain at least as much as the weakest user's next one.

    Source: paper A, algorithm 4; see `solvers.blocks.rbea`.
    """

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return rbea(quality, self.blocks, 1 / self.blocks, problem.utilities) / self.blocks


@register("grbea")
class Grbea(BlockPolicy):
    """Generalised RBEA (paper A): the optimum in whole resource blocks for any queues.

        maximise the sum of U[k](min(c[k] x[k], Q[k])) over whole numbers x of blocks

    c is the channel quality and Q the queue.

    Source: paper A, algorithm 5; see `solvers.blocks.grbea`.
    """

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return grbea(quality, self.blocks, 1 / self.blocks, problem.utilities, problem.headroom) / self.blocks


@register("mea-sa")
class MeaSa(BlockPolicy):
    """MEA rounded down to resource blocks, then SA for those left (paper A).

        x = SA, starting from floor(MEA's resource / block size)

    Source: paper A, section V-A; see `solvers.blocks.mea_sa`.
    """

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return mea_sa(quality, self.blocks, 1 / self.blocks, problem.utilities) / self.blocks


@register("gea-sa")
class GeaSa(BlockPolicy):
    """GEA rounded down to resource blocks, then SA for those left (paper A).

        x = SA, starting from floor(GEA's resource / block size)

    Source: paper A, section V-B; see `solvers.blocks.gea_sa`.
    """

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, problem: FrameProblem) -> Array:
        return (
            gea_sa(quality, self.blocks, 1 / self.blocks, problem.utilities, problem.headroom) / self.blocks
        )


@register("pf-mux")
class PfMux(BlockPolicy):
    """PF-MUX (paper A): the best 1, 2, 4, ... users by proportional fairness split each subchannel.

        metric = r[k, n] / R[k], for the rate r on the subchannel and the average throughput R

    Its objective is the log of average throughput, whatever the scenario's utility.

    Source: paper A, sections III-B and VI-C; see `solvers.pf_mux.pf_mux`.
    """

    needs = _ANY_QUEUES

    class Parameters(BlockPolicy.Parameters):
        rerank: bool = key("Rank the users anew after each subchannel, which the paper does not.", False)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._logs = pack(Utility(kind="log"), scenario.users)
        self._of_mean = np.array([group.utility.of == "mean" for group in scenario.members])
        self._ewma_weight = np.array([1 / group.utility.window_frames for group in scenario.members])

    def decide(self, report: Report) -> Allocation:
        weight = np.where(self._of_mean, 1 / (report.age_frames + 1), self._ewma_weight)
        gain, past = weight / self.unit_bps, (1 - weight) * report.throughput / self.unit_bps
        quality = report.rate * report.free[:, None] * gain[:, :, None]
        queue = gain * report.queue / self.scenario.cell.frame_s
        held = [
            pf_mux(c, self.slots, 1 / self.slots, self._logs.shifted(average), q, self.parameters.rerank)
            for c, average, q in zip(quality, past, queue, strict=True)
        ]
        return Allocation(np.array(held) / self.slots)

    def acts_exactly(self, scenario: Scenario) -> bool:
        return Policy.acts_exactly(self, scenario)  # it chooses subchannels, which `shares` cannot
