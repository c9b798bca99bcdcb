"""Handover between the cells of a sectorised network."""
