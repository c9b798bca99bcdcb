"""Expert schedulers: `make(name, env)` gives one, and `names(env)` lists those that fit.

classic/   the standard schedulers of LTE and NR, such as proportional fair and M-LWDF, and our own
papers/    the algorithms of the five papers, one file for each paper
solvers/   the mathematics of those algorithms and of WMMSE, as plain functions on arrays
bases/     base classes for schedulers, ours and yours
bounds/    upper bounds on what any scheduler can earn

The baselines of a task other than scheduling are in that task's folder.
"""

# isort: off
# ruff: noqa: E402
from rrm_env.baselines import needs
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import (
    import_baselines_of_tasks,
    make,
    names,
    register,
    register_path,
    summary,
)
from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.baselines.bases.priority import PriorityPolicy
from rrm_env.baselines.bases.sharing import BlockPolicy, SharingPolicy
from rrm_env.baselines.bases.slicing import SlicePolicy
from rrm_env.baselines.bases.utility import FrameProblem, UtilityPolicy
from rrm_env.scenario.section import key

# Importing a module registers its baselines, and this is the order in which they are listed.
from rrm_env.baselines.classic import (  # noqa: F401
    channel_blind,
    channel_aware,
    queue_aware,
    qos_aware,
    slack,
)
from rrm_env.baselines.classic.queue_aware import QueueRule

import_baselines_of_tasks()  # which may use all the names above

from rrm_env.baselines.papers import (  # noqa: F401
    a_concave_utilities,
    b_kuo_liao_hard_qos,
    c_yang_jordan_semi_elastic,
    d_lee_chong_power_allocation,
    e_zhang_tao_ng_time_sharing,
)
from rrm_env.baselines.bounds.lookup import bound

# The shipped agents build on the baselines, and only using one loads torch.
register_path("learned", "rrm_env.agents.models.shipped:Learned")

__all__ = [
    "ActingPolicy",
    "BlockPolicy",
    "FrameProblem",
    "Policy",
    "PriorityPolicy",
    "QueueRule",
    "SharingPolicy",
    "SlicePolicy",
    "UtilityPolicy",
    "bound",
    "key",
    "make",
    "names",
    "needs",
    "register",
    "summary",
]
