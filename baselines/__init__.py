"""Expert schedulers: `make(name, env)` gives one, and `names(env)` those that fit.

The algorithms behind them are plain functions on arrays in `rrm_env.baselines.solvers`.
"""

# isort: off
from rrm_env.baselines.policy import Policy
from rrm_env.baselines.registry import make, names, register, summary

# Importing a module registers its baselines, and this is the order in which they are listed.
from rrm_env.baselines import acting, standard, delay_aware  # noqa: F401

__all__ = ["Policy", "make", "names", "register", "summary"]
