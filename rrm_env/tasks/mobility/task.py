"""The task of handover and load balancing."""

from pathlib import Path

from rrm_env import configs
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import Task
from rrm_env.tasks.mobility.actions import AssociationMode, OffsetsMode
from rrm_env.tasks.mobility.controller import HandoverController
from rrm_env.tasks.mobility.credit import AssociationCredit
from rrm_env.tasks.mobility.observer import MobilityObserver


def _check(scenario: Scenario) -> None:
    if scenario.handover is None:
        raise ValueError(
            f"action='{scenario.action}' needs the table handover; for users who keep their cell, also give "
            "action='weights'"
        )


MOBILITY = Task(
    name="mobility",
    summary="decides which cell serves each user",
    modes={"association": AssociationMode, "offsets": OffsetsMode},
    network_modes=("association",),
    check=_check,
    reference="load-aware",
    decision_frames=5,
    slower_modes={"offsets": 25},
    defaults={"handover": {}},
    observer=MobilityObserver,
    controller=HandoverController,
    credit=AssociationCredit,
    guide="load-aware",
    scenarios=(configs.FOLDER / "Mobility.toml",),
    recipe=Path(__file__).with_name("recipe.toml"),
    baselines="rrm_env.tasks.mobility.baselines",
)
