"""The experiments of the papers, run again, and their claims checked against the result."""

from rrm_env.study.reproduce.page import Reproduction
from rrm_env.study.reproduce.run import PAPERS, reproduce
from rrm_env.study.reproduce.sheet import Sheet

__all__ = ["PAPERS", "Reproduction", "Sheet", "reproduce"]
