"""Power control: the agent sets each site's transmit power on each subchannel."""
