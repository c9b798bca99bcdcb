"""Scheduling: the agent divides each frame between the users."""
