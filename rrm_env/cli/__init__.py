"""The rrm command, one file per verb."""
