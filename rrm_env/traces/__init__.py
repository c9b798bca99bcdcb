"""Reads logs of channels and of packets. It is imported only when one is read. `log.py` has the steps."""
