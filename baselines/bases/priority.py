"""The base of the schedulers that rank users by a weight times their rate."""

import math
import warnings
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.baselines.bases.groups import misnamed_group
from rrm_env.baselines.needs import flat, full_buffers
from rrm_env.baselines.policy import Policy
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.mac.grants import grant_by_weight, grant_with_power, log_throughput, relative_weights
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Bools, Floats, Records, Singles
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key
from rrm_env.tasks.base.modes import run_decoder, water_fills


class PriorityPolicy(Policy):
    """A scheduler with the metric weight[k] x rate[k, n]. A subclass implements `priorities`.

    The user and subchannel with the largest metric are served first. Users with empty queues are skipped, and
    what a user's queue cannot fill is reallocated to the others.

    Attributes:
        by_rate: If False, the weight alone ranks the users, and each takes its best free subchannels.
        sets_power: If True, power is water-filled by the weights where the cell allows it.
    """

    by_rate: ClassVar[bool] = True
    sets_power: ClassVar[bool] = False

    class Parameters(Policy.Parameters):
        bias: dict[str, Annotated[float, Field(ge=-100, le=100)]] = key(
            "A log weight for each group by name, as an operator sets priorities by class.", factory=dict
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        if fault := misnamed_group(scenario, "bias", self.parameters.bias, "group"):
            if self.parameters.bias not in [entry.get("bias") for entry in scenario.baselines.values()]:
                raise ValueError(fault)
            # A scenario's own parameters may be for groups that were then overridden.
            warnings.warn(f"the baselines of {scenario.name} ignore a {fault}", stacklevel=2)
        self._bias = np.array([self.parameters.bias.get(group.name, 0.0) for group in scenario.members])
        self._equal_bps = scenario.symbols_hz * scenario.cell.subchannels / scenario.users

    def priorities(self, report: Report) -> Floats:
        """ln of each user's weight, (cells, K). Its group's `bias` is added afterwards."""
        raise NotImplementedError(f"{type(self).__name__} must implement priorities(report)")

    def decide(self, report: Report) -> Allocation:
        if self.sets_power and water_fills(self.scenario):
            return run_decoder(_grant_with_power, self.scenario, report, self._biased_priorities(report))
        (config, state), priorities = kernel_inputs(report), self._checked_priorities(report)
        share = np.empty((*state.users.shape, self.scenario.cell.subchannels))
        if not _grant(
            config.setup, state.users, state.snr, state.free, priorities, self._bias, self.by_rate, share
        ):
            raise self._nan_error()
        return Allocation(share)

    def log_weights(self, report: Report) -> Floats:
        """The `priorities` with their biases, (cells, K), for the `weights` action."""
        log_weights = self._biased_priorities(report)
        if not self.by_rate:  # the action multiplies by the rate, so divide it out
            log_weights -= np.log(report.rate.mean(axis=2) + 1e-9)
        return log_weights

    def acts_exactly(self, scenario: Scenario) -> bool:
        same_power = self.sets_power or not water_fills(scenario)
        if scenario.action == "weights":
            return self.by_rate and same_power
        if scenario.action == "user":  # exact where the first user takes the whole frame
            equal_power = not (self.sets_power and water_fills(scenario))
            return equal_power and flat(scenario) is None and full_buffers(scenario) is None
        return super().acts_exactly(scenario)

    def _checked_priorities(self, report: Report) -> Floats:
        priorities, shape = np.asarray(self.priorities(report), np.float64), (report.cells, len(self._bias))
        if priorities.shape != shape:
            hint = "" if report.batched else "; for a report without a cell axis, call allocate(report)"
            raise ValueError(
                f"{type(self).__name__}.priorities gave shape {priorities.shape}, "
                f"not (cells, K) = {shape}{hint}"
            )
        return priorities

    def _biased_priorities(self, report: Report) -> Floats:
        log_weights: Floats = self._checked_priorities(report) + self._bias
        if _nan_with_data(kernel_inputs(report)[1].users, log_weights):
            raise self._nan_error()
        return log_weights

    def _nan_error(self) -> ValueError:
        return ValueError(f"{type(self).__name__}.priorities gave NaN for a user who has data")

    def log_throughput(self, report: Report) -> Floats:
        """(cells, K): ln of the average throughput, in units of 1 bit per symbol on 1 / K of the band."""
        users = kernel_inputs(report)[1].users
        _log_throughputs(users, self._equal_bps, logs := np.empty(users.shape))
        return logs if report.batched else logs[0]

    def mean_efficiency(self, report: Report) -> Floats:
        """(cells, K): Shannon's bits per symbol at the mean SNR and equal power, kept above 0."""
        efficiency: Floats = np.log2(1 + report.mean_snr * self.scenario.cell.equal_power_w) + 1e-9
        return efficiency


@leaf
def _log_throughputs(users: Records, equal_bps: float, out: Floats) -> None:
    for b in range(len(users)):
        for k in range(users.shape[1]):
            out[b, k] = log_throughput(users[b, k], equal_bps)


@leaf
def _nan_with_data(users: Records, log_weights: Floats) -> bool:
    for b in range(len(users)):
        for k in range(users.shape[1]):
            if math.isnan(log_weights[b, k]) and users[b, k].queue > 0.0:
                return True
    return False


@kernel
def _grant(
    setups: Records,
    users: Records,
    snr: Singles,
    free: Bools,
    priorities: Floats,
    bias: Floats,
    by_rate: bool,
    share: Floats,
) -> bool:
    """Fill `share`, unless a priority is NaN. One kernel does all this, as each call costs a microsecond."""
    if _nan_with_data(users, priorities):
        return False
    log_weights, weights = np.empty(len(bias)), np.empty(len(bias))
    for b in range(len(users)):
        for k in range(len(bias)):
            log_weights[k] = priorities[b, k] + bias[k]
        relative_weights(users[b], log_weights, weights)
        grant_by_weight(setups[0], users[b], snr[b], free[b], weights, by_rate, share[b])
    return True


@kernel
def _grant_with_power(
    config: Config, state: SchedulerState, log_weights: Floats, scratch: Floats, grants: Grants
) -> None:
    for b in range(len(log_weights)):
        users, weights, share, power = state.users[b], scratch[b, 0], grants.share[b], grants.power[b]
        relative_weights(users, log_weights[b], weights)
        grant_with_power(
            config.setup[0], state.cells[b], users, state.snr[b], state.free[b], weights, share, power
        )
