"""The training environment, its reward signals, and its Gymnasium and Stable-Baselines3 forms."""
