"""Gymnasium adapters over the simulator."""
