"""Network slicing: the agent divides the band between the groups, and a scheduler works in each part."""
