"""A toy task, to copy from: a site runs on a battery, and the agent decides when it sends."""
