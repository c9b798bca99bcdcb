"""The experiments of the papers, run again, and their claims checked against the result."""

from rrm_env.study.reproduce.run import PAPERS, reproduce
from rrm_env.study.reproduce.sheet import Sheet
from rrm_env.study.reproduce.verdicts import Reproduction

__all__ = ["PAPERS", "Reproduction", "Sheet", "reproduce"]
