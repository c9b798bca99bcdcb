"""The base of the schedulers that maximise utility. It restates a report in the solvers' terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from rrm_env.baselines.bases.groups import utility_targets
from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.state import OF_MEAN, OF_MOVING
from rrm_env.cell.utility.packing import Utilities, pack
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.scenario import Scenario

_PAST_TARGET = 50.0  # subtracted from the log weight of a user who has met its target


class FrameProblem(NamedTuple):
    """One cell's next frame. A user who gets r bit/s in it earns U(past + min(x_per_bps r, headroom)).

    Attributes:
        utilities: The K utilities, shifted by `past`, in the form that every solver takes.
        x_per_bps: (K,) what 1 bit/s in this frame adds to the x of each utility.
        headroom: (K,) the most that the frame can usefully add to x, given the user's data and its target.
        past: (K,) what earlier frames leave in x; 0 for a utility of the frame's own rate.
    """

    utilities: Utilities
    x_per_bps: Floats
    headroom: Floats
    past: Floats


class UtilityPolicy(Policy):
    """A scheduler that reads the users' utilities of rate or throughput. A subclass implements `decide`.

    Attributes:
        utilities: The K utilities, in the form that every solver takes.
        unit_bps: (K,) the rate in bit/s at which the x of each utility is 1.
    """

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        own = [group.utility for group in scenario.members]
        self.utilities = pack(own, scenario.users)
        self._averaged = any(utility.of != "rate" for utility in own)
        self._targets = utility_targets(scenario)
        self.unit_bps = np.array([utility.unit_bps for utility in own])
        self._always_eligible = scenario.full_buffer and not any(utility.target for utility in own)
        self._plain_snr = scenario.link.gap_db == 0 and not scenario.link.errors

    def frame_problems(self, report: Report) -> list[FrameProblem]:
        """The problem of each cell of a report."""
        config, state = kernel_inputs(report)
        x_per_bps, headrooms, pasts = np.empty((3, *state.users.shape))
        _fill_problems(config.setup, config.profiles, self._targets, state.users, x_per_bps, headrooms, pasts)
        return [
            FrameProblem(
                self.utilities.shifted(pasts[b]) if self._averaged else self.utilities,
                x_per_bps[b],
                headrooms[b],
                pasts[b],
            )
            for b in range(report.cells)
        ]

    def log_gradient_weights(self, report: Report) -> Floats:
        """(cells, K): `report.log_marginal_utility`, but -inf without data, and very low past a target."""
        marginals = report.log_marginal_utility
        if self._always_eligible:
            return marginals
        past_target = report.throughput / self.unit_bps >= self._targets
        return np.where(report.queue > 0, marginals - _PAST_TARGET * past_target, -math.inf)

    def usable_snr(self, report: Report) -> Singles:
        """(cells, K, N) float32 SNR per watt, after the SNR gap and link adaptation. Do not write to it.

        It is 0 on the subchannels that are not `report.free`.
        """
        config, state = kernel_inputs(report)
        snr, subchannels = state.snr, self.scenario.cell.subchannels
        if not self._plain_snr:
            snr = snr * (state.users["offset"] / config.setup["gap"]).astype(np.float32)[:, :, None]
        if not state.free.all():
            return snr * state.free[:, None]
        return snr if snr.shape[2] == subchannels else snr.repeat(subchannels, axis=2)


@leaf
def _fill_problems(
    setups: Records,
    profiles: Records,
    targets: Floats,
    users: Records,
    x_per_bps: Floats,
    headroom: Floats,
    past: Floats,
) -> None:
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            profile, user, weight = profiles[k], users[b, k], 1.0  # the weight of this frame in the average
            if profile.of == OF_MOVING:
                weight = profile.ewma_weight
            elif profile.of == OF_MEAN:
                weight = 1.0 / (user.age + 1.0)
            past[b, k] = (1.0 - weight) * user.throughput / profile.unit_bps
            x_per_bps[b, k] = weight / profile.unit_bps
            backlog = x_per_bps[b, k] * user.queue / setups[0].frame_s
            headroom[b, k] = max(min(backlog, targets[k] - past[b, k]), 0.0)
