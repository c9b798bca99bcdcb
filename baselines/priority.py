"""The base of the schedulers that rank users by a weight times their rate."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.arrays import Floats, Records, Singles
from rrm_env.baselines.policy import Policy
from rrm_env.cell import grants
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report, unpack
from rrm_env.jit import kernel
from rrm_env.names import unknown
from rrm_env.scenario.scenario import Scenario

Exponent = Annotated[float, Field(ge=0, le=20)]


class PriorityPolicy(Policy):
    """A subclass implements `priorities`. Power is equal, and what a user cannot fill is handed on."""

    by_rate: ClassVar[bool] = True  # False ranks users by their weight alone

    class Parameters(Policy.Parameters):
        # added to the log weight of a group's users, as an operator sets priorities by class
        bias: dict[str, Annotated[float, Field(ge=-100, le=100)]] = Field(default_factory=dict)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        groups = [group.name for group in scenario.groups]
        # A built-in scenario's own parameters may outlive an override of its groups.
        inherited = [entry.get("bias", {}) for entry in scenario.baselines.values()]
        for name in self.parameters.bias.keys() - set(groups):
            if self.parameters.bias not in inherited:
                raise ValueError(f"bias: {unknown('group', name, groups)}")
        self._bias = np.array([self.parameters.bias.get(group.name, 0.0) for group in scenario.members])

    def priorities(self, report: Report) -> Floats:
        """Each user's log weight before its group's bias, (cells, K)."""
        raise NotImplementedError(f"{type(self).__name__} must implement priorities(report)")

    def decide(self, report: Report) -> Allocation:
        rules, view, _ = unpack(report)
        share = np.empty((*view.users.shape, self.scenario.cell.subchannels))
        _grant(rules.setup, view.users, view.snr, self.priorities(report) + self._bias, self.by_rate, share)
        return Allocation(share)

    def log_weights(self, report: Report) -> Floats:
        weights: Floats = self.priorities(report) + self._bias
        if not self.by_rate:  # the action multiplies by the rate, so divide it out
            weights -= np.log(report.rate.mean(axis=2) + 1e-9)
        return weights

    def log_throughput(self, report: Report) -> Floats:
        """ln of the average throughput, in units of one bit a symbol on an equal part of the band."""
        scenario = self.scenario
        equal_bps = scenario.symbols_hz * scenario.cell.subchannels / scenario.users
        logs: Floats = np.log(report.throughput / equal_bps + 1e-6)
        return logs


@kernel
def _grant(
    setups: Records, users: Records, snr: Singles, weights: Floats, by_rate: bool, share: Floats
) -> None:
    for b in range(len(users)):
        grants.relative_weights(users[b], weights[b], weights[b])
        grants.grant_by_weight(setups[0], users[b], snr[b], weights[b], by_rate, share[b])
