"""Mobility: which cell serves each user of a sectorised network."""
