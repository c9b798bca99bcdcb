"""Chooses the kind of batch for a scenario."""

from rrm_env.envs.batch import Batch
from rrm_env.envs.priced_batch import PricedBatch
from rrm_env.envs.priced_sites import PricedSites
from rrm_env.envs.reward_units import check_priced
from rrm_env.envs.sites_batch import SitesBatch
from rrm_env.envs.sliced_batch import SlicedBatch
from rrm_env.scenario.scenario import Scenario


def make_batch(
    scenario: Scenario, cells: int | None = None, threads: int = 1, observed: bool = True
) -> Batch:
    """The batch that suits the scenario's action mode and its number of sites."""
    kind = SlicedBatch if scenario.sliced else SitesBatch if scenario.sites > 1 else Batch
    return kind(scenario, cells, threads, observed)


def make_priced_batch(scenario: Scenario, cells: int, threads: int = 1) -> PricedBatch | PricedSites:
    """The batch with a reward for each row of the observation: a user, or a subchannel of a site."""
    check_priced(scenario)
    return (PricedSites if scenario.sites > 1 else PricedBatch)(scenario, cells, threads)
