"""The simulators in which a benchmark can play, by name."""

import pkgutil

from rrm_env.cell.simulator import Simulator
from rrm_env.names import unknown

OURS, NS3 = "rrm", "ns3"
_PATHS = {OURS: "rrm_env.cell.simulator:Simulator", NS3: "rrm_env.ns3.simulator:Ns3Simulator"}


def simulator_class(name: str) -> type[Simulator]:
    """The class behind a name."""
    if name not in _PATHS:
        raise ValueError(unknown("simulator", name, _PATHS))
    found: type[Simulator] = pkgutil.resolve_name(_PATHS[name])
    return found
