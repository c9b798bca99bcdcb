"""The action modes of scheduling, one file each. `task.py` lists them."""
