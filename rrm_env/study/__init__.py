"""Evaluation, statistics, reports and paper reproductions."""

from rrm_env.agents.models.user_agent import Agent
from rrm_env.study.benchmark.folder import load_results, save_results
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.rows import Failure, Result
from rrm_env.study.benchmark.run import bench
from rrm_env.study.episodes import Episodes, run_episodes
from rrm_env.study.rollouts import Rollout, rollout

__all__ = [
    "Agent",
    "Episodes",
    "Failure",
    "Result",
    "Results",
    "Rollout",
    "bench",
    "load_results",
    "rollout",
    "run_episodes",
    "save_results",
]
