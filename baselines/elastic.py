"""Paper A's schedulers for concave utilities."""

import numpy as np

from rrm_env.arrays import Array, Floats
from rrm_env.baselines.needs import concave, full_buffers, throughput_utilities
from rrm_env.baselines.outlook import Outlook
from rrm_env.baselines.registry import register
from rrm_env.baselines.sharing import BlockPolicy, SharingPolicy, default_blocks
from rrm_env.baselines.solvers.blocks import gea_sa, grbea, mea_sa, rbea, sa
from rrm_env.baselines.solvers.fluid import ea, gea, mea
from rrm_env.baselines.solvers.pf_mux import pf_mux
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, unpack
from rrm_env.cell.state import OF_MEAN
from rrm_env.cell.utilities import pack
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.utility import Utility

_ANY_QUEUES = (throughput_utilities, concave)
_FULL_BUFFERS = (*_ANY_QUEUES, full_buffers)
_MAX_WORK = 10**8
_LOG = Utility(kind="log")


def _few_blocks(scenario: Scenario) -> str | None:
    few = default_blocks(scenario) * scenario.users <= _MAX_WORK
    return None if few else f"blocks x users of at most {_MAX_WORK:,}"


@register("ea")
class Ea(SharingPolicy):
    """Elastic allocation (paper A): equal marginal utilities, scaled back where that overspends."""

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return ea(quality, 1.0, outlook.utilities)


@register("mea")
class Mea(SharingPolicy):
    """Modified elastic allocation (paper A): the fluid optimum for full buffers."""

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return mea(quality, 1.0, outlook.utilities)


@register("gea")
class Gea(SharingPolicy):
    """Generalised elastic allocation (paper A): the fluid optimum for any queues."""

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return gea(quality, 1.0, outlook.utilities, outlook.queue)


@register("sa")
class Sa(BlockPolicy):
    """Sequential allocation (paper A): each block to the largest gain in utility, which is optimal."""

    needs = (*_ANY_QUEUES, _few_blocks)

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return sa(quality, self.blocks, 1 / self.blocks, outlook.utilities, outlook.queue) / self.blocks


@register("rbea")
class Rbea(BlockPolicy):
    """Block-based elastic allocation (paper A): the optimum in whole blocks for full buffers."""

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return rbea(quality, self.blocks, 1 / self.blocks, outlook.utilities) / self.blocks


@register("grbea")
class Grbea(BlockPolicy):
    """Generalised RBEA (paper A): the optimum in whole blocks for any queues."""

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return grbea(quality, self.blocks, 1 / self.blocks, outlook.utilities, outlook.queue) / self.blocks


@register("mea-sa")
class MeaSa(BlockPolicy):
    """MEA rounded down to blocks, then SA for those left (paper A)."""

    needs = _FULL_BUFFERS

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return mea_sa(quality, self.blocks, 1 / self.blocks, outlook.utilities) / self.blocks


@register("gea-sa")
class GeaSa(BlockPolicy):
    """GEA rounded down to blocks, then SA for those left (paper A)."""

    needs = _ANY_QUEUES

    def divide(self, quality: Floats, outlook: Outlook) -> Array:
        return gea_sa(quality, self.blocks, 1 / self.blocks, outlook.utilities, outlook.queue) / self.blocks


@register("pf-mux")
class PfMux(BlockPolicy):
    """PF-MUX (paper A): the best 1, 2, 4, ... users by proportional fairness split each subchannel.

    Its objective is the log of average throughput, whatever the scenario's utility.
    """

    needs = _ANY_QUEUES

    class Parameters(BlockPolicy.Parameters):
        rerank: bool = False  # beyond the paper: rank the users anew after each subchannel

    def decide(self, report: Report) -> Allocation:
        profiles, logs = unpack(report)[0].profiles, pack(_LOG, self.scenario.users)
        pace = np.where(profiles["of"] == OF_MEAN, 1 / (report.age_frames + 1), profiles["pace"])
        gain, past = pace / profiles["unit_bps"], (1 - pace) * report.throughput / profiles["unit_bps"]
        quality, queue = report.rate * gain[:, :, None], gain * report.queue / self.scenario.cell.frame_s
        held = [
            pf_mux(c, self.slots, 1 / self.slots, logs.shifted(average), q, self.parameters.rerank)
            for c, average, q in zip(quality, past, queue, strict=True)
        ]
        return Allocation(np.array(held) / self.slots)
