"""Evaluation, statistics, reports and paper reproductions."""
