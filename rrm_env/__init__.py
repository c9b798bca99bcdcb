"""A Gymnasium environment for radio resource management in one OFDMA cell.

Importing the package registers `rrm_env/<Name>-v0` for every built-in scenario.
"""

import gymnasium

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.report import Report
from rrm_env.cell.slicing.split import SliceReport, Split
from rrm_env.envs.single import CellEnv
from rrm_env.envs.vector import VectorCellEnv
from rrm_env.scenario.loader import BUILT_IN as SCENARIOS
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.utility import Utility
from rrm_env.traces import PacketTrace, Trace, read_packets, read_trace, read_traces

__version__ = "0.1.0"
__all__ = [
    "SCENARIOS",
    "Allocation",
    "CellEnv",
    "PacketTrace",
    "Report",
    "Scenario",
    "SliceReport",
    "Split",
    "Trace",
    "Utility",
    "VectorCellEnv",
    "load_scenario",
    "read_packets",
    "read_trace",
    "read_traces",
]

for _name in SCENARIOS:
    # The environment checks its own actions and call order, so `make` need not wrap it.
    gymnasium.register(
        f"rrm_env/{_name}-v0",
        entry_point="rrm_env:CellEnv",
        vector_entry_point="rrm_env:VectorCellEnv",
        kwargs={"scenario": _name},
        order_enforce=False,
        disable_env_checker=True,
    )
