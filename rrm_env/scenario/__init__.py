"""The typed schema of a scenario, and its loader."""
