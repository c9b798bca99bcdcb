"""`rrm train` and `rrm record`: the stages of a run, its folder, and demonstrations."""
