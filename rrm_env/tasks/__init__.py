"""What an agent decides, how often, what it sees and how it is credited. Each task is one folder.

`base/` holds what all tasks share. Start reading at `base/task.py`.
"""
