"""The batch of a scenario with several sites, in which each environment is a whole network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rrm_env.cell.state import Coupling, FrameResults
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array


class SitesBatch(Batch):
    """`cells` counts networks. The simulator, the reports and `observations` have a row for each site.

    In `results`, the reward is the sum over the sites, the power is their mean, and `per_user` is
    (cells, 5, sites, K).
    """

    @property
    def coupling(self) -> Coupling:
        """The simulator's."""
        assert self.simulator.coupling is not None
        return self.simulator.coupling

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        super().reset(seeds, options)
        self._join_results()

    def step(self, action: Any) -> None:
        super().step(action)
        self._join_results()

    def further_info(self) -> dict[str, Any]:
        of_sites = {
            "site_reward": self.simulator.results.reward,
            "subchannel_power_w": self.coupling.sent_w,
            "sinr": self.coupling.sinr,
        }
        info = {name: self.by_site(values.copy()) for name, values in of_sites.items()}
        return info if self.penalty is None else info | {"penalty": self.by_site(self.penalty).sum(axis=1)}

    def by_site(self, values: Array) -> Array:
        """Values with a row for each site, as (cells, sites, ...)."""
        return values.reshape(self.cells, self.scenario.sites, *values.shape[1:])

    def _join_results(self) -> None:
        per_user, reward, power_w = map(self.by_site, self.simulator.results)
        self.results = FrameResults(
            per_user.swapaxes(1, 2), np.add.reduce(reward, 1), np.add.reduce(power_w, 1) / self.scenario.sites
        )
