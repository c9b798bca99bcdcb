"""Network slicing: the band is divided between the groups, and a scheduler works inside each part."""
