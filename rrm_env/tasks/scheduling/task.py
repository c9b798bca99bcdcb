"""The task of scheduling. Its baselines are those of `rrm_env.baselines`, which also run in other tasks."""

from pathlib import Path

from rrm_env import configs
from rrm_env.tasks.base.task import Task
from rrm_env.tasks.scheduling.actions.allocation import AllocationMode
from rrm_env.tasks.scheduling.actions.assignment import AssignmentMode
from rrm_env.tasks.scheduling.actions.shares import SharesMode
from rrm_env.tasks.scheduling.actions.user import UserMode
from rrm_env.tasks.scheduling.actions.weights import WeightsMode
from rrm_env.tasks.scheduling.credit import UserCredit
from rrm_env.tasks.scheduling.observer import UserObserver

_SCENARIOS = (
    "Elastic", "Bursty", "HardQoS", "Mixed", "SemiElastic", "Fairness", "TimeSharing", "PowerControl",
    "LimitedFeedback", "MaxMin", "Deadline", "StaleCSI", "Churn", "LTE",
)  # fmt: skip

SCHEDULING = Task(
    name="scheduling",
    summary="divides each frame between the users",
    modes={
        "allocation": AllocationMode,
        "assignment": AssignmentMode,
        "shares": SharesMode,
        "user": UserMode,
        "weights": WeightsMode,
    },
    observer=UserObserver,
    credit=UserCredit,
    difference_rewards=True,
    lists_schedulers=True,
    scenarios=tuple(configs.FOLDER / f"{name}.toml" for name in _SCENARIOS),
    recipe=Path(__file__).with_name("recipe.toml"),
    bound="rrm_env.baselines.bounds.episodes:for_any_traffic",
)
