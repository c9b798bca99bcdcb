"""The spaces of one agent that observes and controls all the sites of a network."""

from typing import Any

import numpy as np
from gymnasium import spaces


def joint_space(space: Any, sites: int) -> spaces.Space[Any]:
    """One site's flat space, once for each site in turn."""
    joint: spaces.Space[Any] = space
    if sites > 1 and isinstance(space, spaces.Box):
        joint = spaces.Box(np.tile(space.low, sites), np.tile(space.high, sites), dtype=np.float32)
    elif sites > 1:
        joint = spaces.MultiDiscrete(
            np.tile(space.n if isinstance(space, spaces.Discrete) else space.nvec, sites)
        )
    return joint
