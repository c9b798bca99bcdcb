"""Expert schedulers: `make(name, env)` gives one, and `names(env)` those that fit.

The algorithms behind them are plain functions on arrays in `rrm_env.baselines.solvers`.
"""

# isort: off
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import make, names, register, register_path, summary

# Importing a module registers its baselines, and this is the order in which they are listed.
from rrm_env.baselines import acting, standard, delay_aware  # noqa: F401
from rrm_env.baselines import elastic, hard_qos, semi_elastic, power_allocation  # noqa: F401
from rrm_env.baselines import time_sharing, power_control  # noqa: F401
from rrm_env.baselines.bounds import bound

# The shipped agents stand on the baselines, and only using one loads torch.
register_path("learned", "rrm_env.agents.shipped:Learned")

__all__ = ["Policy", "bound", "make", "names", "register", "summary"]
