"""The base of the policies that divide the band between slices."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from rrm_env.baselines import needs
from rrm_env.baselines.bases.groups import misnamed_group
from rrm_env.baselines.policy import Need, Policy
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import key
from rrm_env.tasks.slicing.split import Split


class SlicePolicy(Policy):
    """A policy that gives each slice a part of the band in proportion to its `claims` x exp(bias).

    Attributes:
        slice_weights: (S,) exp(bias), and 0 for a slice with no UE slots.
    """

    needs: ClassVar[tuple[Need, ...]] = (needs.slices,)
    sets_power: ClassVar[bool] = False
    every_frame: ClassVar[bool] = False

    class Parameters(Policy.Parameters):
        bias: dict[str, Annotated[float, Field(ge=-100, le=100)]] = key(
            "The logarithm of a factor on each slice's claim, by the slice's name.", factory=dict
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        filled = np.array([group.users > 0 for group in scenario.groups])
        self.slice_weights: Floats = np.exp(self.by_slice("bias")) * filled

    def by_slice(self, parameter: str) -> Floats:
        """(S,) a parameter that has a value for each slice by name. A slice that it does not name has 0."""
        values = getattr(self.parameters, parameter, {})
        if fault := misnamed_group(self.scenario, parameter, values, "slice"):
            raise ValueError(fault)
        return np.array([values.get(group.name, 0.0) for group in self.scenario.groups], np.float64)

    def claims(self, report: Report) -> Floats:
        """(cells, S) numbers from 0 up, usually from `report.slices`. If all are 0, they count as equal."""
        raise NotImplementedError(f"{type(self).__name__} must implement claims(report)")

    def decide(self, report: Report) -> Split:
        claims, shape = np.asarray(self.claims(report), np.float64), (report.cells, len(self.slice_weights))
        if claims.shape != shape or not (np.isfinite(claims) & (claims >= 0)).all():
            raise ValueError(
                f"{type(self).__name__}.claims must give finite numbers from 0 up, as (cells, S) = {shape}"
            )
        claims = claims * self.slice_weights
        claims = np.where(claims.any(axis=1, keepdims=True), claims, self.slice_weights)
        return Split(claims / claims.sum(axis=1, keepdims=True), 1 if self.every_frame else None)

    def acts_exactly(self, scenario: Scenario) -> bool:
        return scenario.action == "slices" and (not self.every_frame or scenario.step_frames == 1)
