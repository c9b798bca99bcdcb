"""Measures the simulator and its experts, as ratios to what is timed beside them in the same run."""

from rrm_env.study.speed.suite import SECTIONS, measure, table
from rrm_env.study.speed.timing import Measurement

__all__ = ["SECTIONS", "Measurement", "measure", "table"]
