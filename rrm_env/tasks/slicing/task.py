"""The task of network slicing."""

from pathlib import Path

from rrm_env import configs
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import Task
from rrm_env.tasks.slicing.actions import SlicesMode, SplitMode
from rrm_env.tasks.slicing.controller import SliceController
from rrm_env.tasks.slicing.features import SliceObserver
from rrm_env.tasks.slicing.ratios import check_ratios
from rrm_env.tasks.slicing.table import Slicing


def _check(scenario: Scenario) -> None:
    if scenario.observation == "full":
        raise ValueError(f"observation='full' is for users, but action='{scenario.action}' observes slices")
    check_ratios(scenario)
    if scenario.action == "split":
        for index, split in enumerate(scenario.slicing.splits or ()):
            if len(split) != len(scenario.groups):
                raise ValueError(
                    f"slicing.splits: split {index} has {len(split)} numbers, but there are "
                    f"{len(scenario.groups)} slices; list other splits, or set slicing.splits=null"
                )


SLICING = Task(
    name="slicing",
    summary="divides the band between slices",
    modes={"slices": SlicesMode, "split": SplitMode},
    table=Slicing,
    check=_check,
    reference="equal-split",
    decision_frames=20,
    observer=SliceObserver,
    controller=SliceController,
    lists_schedulers=True,
    scenarios=(configs.FOLDER / "Slicing.toml",),
    recipe=Path(__file__).with_name("recipe.toml"),
    recipe_table="slices",
    baselines="rrm_env.tasks.slicing.baselines",
    # The bound for queues ignores the borders between slices, which makes it slow and far too high.
    bound="rrm_env.baselines.bounds.episodes:for_full_buffers",
)
