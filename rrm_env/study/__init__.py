"""Evaluation, statistics, reports and paper reproductions."""

from rrm_env.study.benchmark import bench
from rrm_env.study.episodes import Episodes, run_episodes
from rrm_env.study.folder import load_results, save_results
from rrm_env.study.results import Results
from rrm_env.study.rows import Failure, Result

__all__ = [
    "Episodes",
    "Failure",
    "Result",
    "Results",
    "bench",
    "load_results",
    "run_episodes",
    "save_results",
]
