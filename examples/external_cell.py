"""The shipped agent schedules a cell that is not ours. The loop below stands in for your testbed."""

import numpy as np
from rrm_env import ExternalCell, baselines

# The scenario only describes the cell: 4 voice, 5 video, 4 gaming and 3 best-effort users on 25 subchannels.
cell = ExternalCell("Deadline")
policy = baselines.make("learned", cell)

rng = np.random.default_rng(0)
mean_cqi = rng.uniform(6, 12, (16, 1))
packet_bits = np.repeat([320, 60_000, 4000, 0], [4, 5, 4, 3])
packets_per_frame = np.repeat([0.05, 0.03, 0.3, 0], [4, 5, 4, 3])
queue = np.repeat([0, np.inf], [13, 3])  # the best-effort users always have data
delivered, total = np.zeros(16), np.zeros(16)

for _ in range(1000):  # frames of 1 ms
    cqi = rng.normal(mean_cqi, 2, (16, 25)).round().clip(1, 15)
    queue += rng.poisson(packets_per_frame) * packet_bits
    free = rng.random(25) > 0.1  # as if HARQ had taken the others

    report = cell.measure(cqi=cqi, queue_bits=queue, delivered_bits=delivered, free=free)
    share = policy.allocate(report).share  # (16, 25): 1 where a user holds a subchannel

    delivered = np.minimum((share * 7 * cqi**2).sum(axis=1), queue)  # the testbed's own link
    queue -= delivered
    total += delivered

print(f"Real-time users: {total[:13].sum() / 1e6:.1f} Mbit/s")
print(f"Best effort:     {total[13:].sum() / 1e6:.1f} Mbit/s")
