"""Reads logs: channels (SNR or CQI, wideband or per subchannel) and packets (times and sizes)."""

from rrm_env.traces.packets import PacketTrace, read_packets
from rrm_env.traces.reader import read_trace, read_traces
from rrm_env.traces.trace import Trace

__all__ = ["PacketTrace", "Trace", "read_packets", "read_trace", "read_traces"]
