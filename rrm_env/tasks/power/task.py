"""The task of power control between sites that interfere."""

from pathlib import Path

from rrm_env import configs
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.interference_credit import InterferenceCredit
from rrm_env.tasks.base.task import Task
from rrm_env.tasks.power.actions import PowerMode
from rrm_env.tasks.power.observer import SubchannelObserver


def _check(scenario: Scenario) -> None:
    if scenario.sites == 1:
        raise ValueError("action='power' needs several sites; for one site, also give action='weights'")
    if scenario.cell.power == "equal":
        raise ValueError("action='power' needs a budget that a site may divide; set cell.power='frame'")


POWER = Task(
    name="power",
    summary="sets each site's power on each subchannel",
    modes={"power": PowerMode},
    check=_check,
    observer=SubchannelObserver,
    credit=InterferenceCredit,
    difference_rewards=True,
    lists_schedulers=True,
    guide="gradient",
    scenarios=(configs.FOLDER / "MultiCell.toml",),
    recipe=Path(__file__).with_name("recipe.toml"),
    baselines="rrm_env.tasks.power.baselines",
)
