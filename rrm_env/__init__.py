"""A Gymnasium environment for radio resource management in OFDMA cells.

Importing the package registers `rrm_env/<Name>-v0` for every built-in scenario.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.envs.external import ExternalCell
from rrm_env.envs.single import CellEnv
from rrm_env.envs.vector import VectorCellEnv
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.logs import PacketTrace, Trace
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tasks import built_in_scenarios
from rrm_env.scenario.utility import Utility
from rrm_env.tasks.base.task import register
from rrm_env.tasks.energy.task import ENERGY
from rrm_env.tasks.mobility.task import MOBILITY
from rrm_env.tasks.power.task import POWER
from rrm_env.tasks.scheduling.task import SCHEDULING
from rrm_env.tasks.slicing.split import SliceReport, Split
from rrm_env.tasks.slicing.task import SLICING

if TYPE_CHECKING:
    from rrm_env.envs.parallel import AgentReward, ParallelSitesEnv
    from rrm_env.traces.reader import read_packets, read_trace, read_traces

register(SCHEDULING)
register(SLICING)
register(POWER)
register(ENERGY)
register(MOBILITY)

SCENARIOS = tuple(built_in_scenarios())

__version__ = "0.3.0"
__all__ = [
    "SCENARIOS",
    "Allocation",
    "CellEnv",
    "ExternalCell",
    "PacketTrace",
    "Report",
    "Scenario",
    "SliceReport",
    "Split",
    "Trace",
    "Utility",
    "VectorCellEnv",
    "load_scenario",
    "ns3_env",
    "parallel_env",
    "read_packets",
    "read_trace",
    "read_traces",
]


if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        """The readers of logs are imported when they are first used."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"rrm_env.traces.reader:{name}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


def ns3_env(scenario: ScenarioSource = "LTE", render_mode: str | None = None, **overrides: Any) -> CellEnv:
    """The scenario's Gymnasium environment, stepped by ns-3's LTE module. It needs ns-3 and a C++ compiler.

    It has the spaces, the seeded channels and packets, and the reward of `gym.make`. ns-3 simulates the link,
    and the observation comes from its base station's measurements, through an `ExternalCell`. A scenario
    that ns-3 cannot carry is refused. Other keywords override the scenario.
    """
    from rrm_env.ns3.env import Ns3Env

    return Ns3Env(scenario, render_mode, **overrides)


def parallel_env(
    scenario: ScenarioSource = "MultiCell",
    agent_reward: "AgentReward" = "network",
    render_mode: str | None = None,
    **overrides: Any,
) -> "ParallelSitesEnv":
    """A PettingZoo `ParallelEnv` with one agent for each site. It needs the extra `pettingzoo`.

    An agent observes and controls its own site, in the scenario's action mode. Other keywords override the
    scenario, which must have several `sites`. `agent_reward` chooses each agent's reward:

        "network"        the sum over all sites, which is what `bench` scores
        "own"            its own site's part of that sum
        "own-less-harm"  the value of what its site sent, less the value that this cost the six adjacent sites

    A value is marginal utility x rate. It counts at once what a frame adds to the users' later utilities.

    In the layout 'tr38901', each sector is an agent. Under action="association", each user is one instead.
    "own" is then its utility, and "own-less-harm" that less what its airtime costs its cell's other users.
    """
    try:
        from rrm_env.envs.parallel_users import parallel_class
    except ModuleNotFoundError as error:
        if error.name != "pettingzoo":
            raise
        raise ModuleNotFoundError(
            'parallel_env needs PettingZoo; install it with pip install "pettingzoo>=1.25"', name=error.name
        ) from None
    loaded = load_scenario(scenario, **overrides)
    return parallel_class(loaded)(loaded, agent_reward, render_mode)
