"""The battery's table, action, controller and observer, and the task that lists them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rrm_env.cell.base_station import BaseStation
from rrm_env.cell.report import Report, task_state_of
from rrm_env.numerics.arrays import Array, Floats, Records, Singles, record_type
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section, key
from rrm_env.scenario.tasks import table_of
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.modes import ActionMode, OneChoiceMode
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.base.task import Task

STATE = record_type(charge=float, frames_sent=float)  # of one cell


class Battery(Section):
    """The table [battery] of a scenario. A charge of 1 is enough to send for one frame."""

    capacity: float = key("The most charge that the battery holds. It starts full.", 10.0, ge=1)
    harvest: float = key("The charge that each frame adds.", 0.5, ge=0)
    price: float = key("What each frame of sending takes from the reward.", 0.1, ge=0)


class SendMode(OneChoiceMode):
    """Discrete (2). At 1, the site sends whenever it has the charge. At 0, it waits."""

    choices = 2


def send(action: Floats, state: Records, users: Records, share: Floats) -> None:
    """Give each frame whole to the user with the longest queue, in the cells that may send."""
    share[:] = 0
    for cell in np.flatnonzero((action[:, 0] == 1) & (state["charge"] >= 1)):
        share[cell, users["queue"][cell].argmax()] = 1


def account(battery: Battery, state: Records, share: Floats, reward: Floats) -> None:
    """Charge for the frame that was just played. Under an `Allocation`, the battery can run into debt."""
    sent = share.any(axis=(1, 2))
    state["charge"] = np.minimum(state["charge"] - sent + battery.harvest, battery.capacity)
    state["frames_sent"] += sent
    reward -= battery.price * sent


class BatteryController(Controller):
    """It keeps each cell's charge."""

    def __init__(self, simulator: BaseStation, mode: ActionMode, action: Floats) -> None:
        super().__init__(simulator, mode, action)
        self.battery, grants = table_of(simulator.scenario, Battery), simulator.grants
        self.state = simulator.task_state = np.zeros(len(action), STATE)
        self.decode = [simulator.bind(send, (), (action, self.state, simulator.users, grants.share))]
        self.after_frame = [
            simulator.bind(account, (self.battery,), (self.state, grants.share, simulator.results.reward))
        ]

    def reset(self) -> None:
        self.state["charge"], self.state["frames_sent"] = self.battery.capacity, 0

    def info(self) -> dict[str, Array]:
        return {"charge": self.state["charge"].copy()}

    def metrics(self) -> dict[str, Floats]:
        total = self.simulator.layout.sum_of_sites
        return {"duty_cycle": total(self.state["frames_sent"]) / total(self.simulator.cells["frame"])}


class BatteryObserver(Observer):
    """One row for the whole cell."""

    @staticmethod
    def row_names(scenario: Scenario) -> tuple[str, ...]:
        return ("cell",)

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return ("charge", "backlogged")

    def fill(self, report: Report, rows: Singles) -> None:
        features = {
            "charge": task_state_of(report)["charge"] / table_of(self.scenario, Battery).capacity,
            "backlogged": (report.queue > 0).mean(axis=1),
        }
        for column, name in self.built_in:
            rows[:, 0, column] = features[name].clip(-1, 1)


def check(scenario: Scenario) -> None:
    if scenario.cell.power != "equal":
        raise ValueError("action='send' needs cell.power='equal'")


BATTERY = Task(
    name="battery",
    summary="decides when its site sends",
    modes={"send": SendMode},
    table=Battery,
    check=check,
    reference="when-needed",
    decision_frames=4,
    observer=BatteryObserver,
    controller=BatteryController,
    scenarios=(Path(__file__).with_name("Battery.toml"),),
    recipe=Path(__file__).with_name("recipe.toml"),
    baselines="battery.baselines",
    picture="battery.picture:BatteryPicture",
)
