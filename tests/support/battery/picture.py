"""The battery's picture."""

from collections.abc import Sequence

from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.drawing import Bars, Canvas, Picture, indexed_axes
from rrm_env.scenario.scenario import Scenario


class BatteryPicture(Picture):
    """A bar for each site's charge."""

    def __init__(self, scenario: Scenario, snapshots: Sequence[Floats] = ()) -> None:
        super().__init__(scenario)
        self.most = max((float(one.max()) for one in snapshots), default=1.0)  # for a whole animation
        self.canvas = Canvas()
        axes = indexed_axes(self.canvas.figure, (0.15, 0.15, 0.8, 0.75), "Charge", scenario.sites, "Site")
        self.bars = Bars(axes, "#009E73")

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> Floats:
        assert simulator.task_state is not None
        charges: Floats = simulator.layout.by_env(simulator.task_state["charge"])[env].copy()
        return charges

    def draw(self, snapshot: Floats, title: str) -> Array:
        self.bars.show(snapshot, top=self.most)
        return self.canvas.image(title)
