"""The battery's picture."""

from rrm_env.pictures.drawing import Bars, Canvas, Picture, indexed_axes


class BatteryPicture(Picture):
    """A bar for each site's charge."""

    def __init__(self, scenario, snapshots=()):
        super().__init__(scenario)
        self.canvas = Canvas()
        axes = indexed_axes(self.canvas.figure, (0.15, 0.15, 0.8, 0.75), "Charge", scenario.sites, "Site")
        self.bars = Bars(axes, "#009E73")

    @staticmethod
    def snapshot(simulator, env):
        return simulator.task_state["charge"].reshape(simulator.layout.envs, -1)[env].copy()

    def draw(self, snapshot, title):
        self.bars.show(snapshot, top=self.scenario.battery.capacity)
        return self.canvas.image(title)
