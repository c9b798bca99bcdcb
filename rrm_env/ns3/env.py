"""The Gymnasium environment that ns-3 steps."""

from rrm_env.envs.single import CellEnv
from rrm_env.ns3.simulator import Ns3Simulator


class Ns3Env(CellEnv):
    """A `CellEnv` whose link is that of ns-3's LTE module; see `rrm_env.ns3_env`."""

    _simulator = Ns3Simulator
