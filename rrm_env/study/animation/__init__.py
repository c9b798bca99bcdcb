"""Animations of schedulers at work."""

from rrm_env.study.animation.gif import animate

__all__ = ["animate"]
