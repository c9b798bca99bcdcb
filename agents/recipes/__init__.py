"""The settings of a training run, and the layers that they come from."""
