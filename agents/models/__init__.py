"""Trained agents as policies: saved runs, the shipped agents and users' own models."""
