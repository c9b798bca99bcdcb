"""Learned schedulers: networks, imitation and training with Stable-Baselines3."""
