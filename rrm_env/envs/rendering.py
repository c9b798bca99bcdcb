"""What `render` draws: one cell, or a network of sites."""

from weakref import WeakKeyDictionary

from gymnasium.error import ResetNeeded

from rrm_env.cell.simulator import Simulator
from rrm_env.envs.network_picture import NetworkPicture
from rrm_env.envs.picture import Picture
from rrm_env.envs.snapshot import take_network_snapshot, take_snapshot
from rrm_env.numerics.arrays import Array

_PICTURES: WeakKeyDictionary[Simulator, Picture | NetworkPicture] = WeakKeyDictionary()


def draw_cell(simulator: Simulator, cell: int = 0) -> Array:
    """The last frame of one environment of a batch, as a (HEIGHT, WIDTH, 3) uint8 image."""
    if not simulator.streams:
        raise ResetNeeded("call reset() before render()")
    scenario = simulator.scenario
    if simulator not in _PICTURES:
        _PICTURES[simulator] = Picture(scenario) if scenario.sites == 1 else NetworkPicture(scenario)
    picture, title = _PICTURES[simulator], f"{scenario.name}, frame {simulator.cells['frame'][0]}"
    if isinstance(picture, NetworkPicture):
        return picture.draw(take_network_snapshot(simulator, cell), title)
    return picture.draw(take_snapshot(simulator, cell), title)
