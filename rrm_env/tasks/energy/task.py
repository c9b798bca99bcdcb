"""The task of energy saving."""

from pathlib import Path

from rrm_env import configs
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import Task
from rrm_env.tasks.energy.actions import SleepMode
from rrm_env.tasks.energy.controller import SleepController
from rrm_env.tasks.energy.observer import SleepObserver


def _check(scenario: Scenario) -> None:
    if scenario.energy is None:
        raise ValueError(
            "action='sleep' needs the table energy; to count no energy, also give action='weights'"
        )
    if scenario.link.pipelined:
        raise ValueError(
            "action='sleep' needs link.air_delay_frames = 0 and link.ack_delay_frames = 0, because a "
            "pipelined link would go on sending while the cell sleeps"
        )


ENERGY = Task(
    name="energy",
    summary="decides when the base station sends and sleeps",
    modes={"sleep": SleepMode},
    check=_check,
    reference="just-in-time",
    decision_frames=5,
    defaults={"energy": {}},
    observer=SleepObserver,
    controller=SleepController,
    scenarios=(configs.FOLDER / "Energy.toml",),
    recipe=Path(__file__).with_name("recipe.toml"),
    baselines="rrm_env.tasks.energy.baselines",
    picture="rrm_env.tasks.energy.picture:SleepPicture",
)
