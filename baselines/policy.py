"""What every scheduler offers: an allocation for a report, and an action for an environment."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from rrm_env.arrays import Array, Floats
from rrm_env.cell.allocation import Allocation, first_cell
from rrm_env.cell.report import Report, unpack, with_cell_axis
from rrm_env.envs.actions import from_allocation, from_log_weights
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section

# Says what a scenario lacks, as in "a flat channel", or None if it lacks nothing.
Need = Callable[[Scenario], str | None]


class Policy:
    """A scheduler for one scenario, for a single or a vector environment.

    A subclass implements `decide`. Its docstring's first line is what `rrm list` shows.
    """

    needs: ClassVar[tuple[Need, ...]] = ()
    tunable: ClassVar[tuple[str, ...]] = ()  # the parameters that `rrm tune` searches

    class Parameters(Section):
        """What `make` takes as keywords, and a scenario under `baselines.<name>`."""

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        self.scenario = scenario
        self.parameters: Any = parameters or self.Parameters()

    def reset(self, seeds: Sequence[int]) -> None:
        """Benchmarks call this before each batch of episodes, with their seeds."""

    def decide(self, report: Report) -> Allocation:
        """The allocation for a report. Both always have a leading cell axis."""
        raise NotImplementedError(f"{type(self).__name__} must implement decide(report)")

    def log_weights(self, report: Report) -> Floats:
        """The decision as (cells, K) log priorities, for the `weights` action.

        Unless a subclass knows better, these make weight x rate follow each user's part of the frame.
        """
        parts = self.decide(report).share.mean(axis=2)
        weights: Floats = np.log((parts + 1e-9) / (report.rate.mean(axis=2) + 1e-300))
        return weights

    def allocate(self, report: Report) -> Allocation:
        """The decision with full control, for `env.step` in any action mode."""
        allocation = self.decide(self._checked(report))
        return allocation if unpack(report)[2] else first_cell(allocation)

    def act(self, env: Any) -> Array:
        """The decision as an action in `env.action_space`: exact where the mode can say it, else nearest."""
        cell = getattr(env, "unwrapped", env)
        scenario = scenario_of(cell)
        report = cell.report
        action = self.action(scenario, self._checked(report))
        return action if unpack(report)[2] else action[0]

    def action(self, scenario: Scenario, report: Report) -> Array:
        """`act` for a report with a cell axis, in the action mode of `scenario`."""
        if scenario.action == "weights":
            return from_log_weights(scenario, self.log_weights(report), report.queue > 0)
        allocation = self.decide(report)
        return from_allocation(scenario, allocation.share, allocation.power)

    def _checked(self, report: Report) -> Report:
        rules = unpack(report)[0]
        given = len(rules.profiles), int(rules.setup["subchannels"][0])
        if given != (own := (self.scenario.users, self.scenario.cell.subchannels)):
            raise ValueError(
                f"this policy was made for (users, subchannels) = {own}, but the report has {given}"
            )
        return with_cell_axis(report)


def scenario_of(env: Any) -> Scenario:
    """The scenario of an environment of this package, however it is wrapped."""
    scenario = getattr(getattr(env, "unwrapped", env), "scenario", env)
    if not isinstance(scenario, Scenario):
        raise ValueError(
            f"expected an rrm_env environment or a Scenario, not {type(env).__name__}; "
            "for several cells, use gym.make_vec with its default vectorization_mode"
        )
    return scenario
