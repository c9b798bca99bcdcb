"""The neural networks that share their weights between the rows of an observation."""
