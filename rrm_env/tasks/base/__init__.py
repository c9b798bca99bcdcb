"""The parts that a task is made of, and the registry of tasks."""
