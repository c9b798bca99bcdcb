"""Replays logged channels and packets. It makes up both logs; put the paths of yours in their place."""

from pathlib import Path

import numpy as np
from rrm_env import read_traces, study

EPISODES = 20

rng = np.random.default_rng(0)

# A channel log with a row for each time and user, as ns-3 and most testbeds write it
sinr_db = rng.uniform(5, 20, 16) + rng.normal(0, 0.3, (500, 16)).cumsum(axis=0)
rows = [f"{10 * step},{ue},{value:.1f}" for (step, ue), value in np.ndenumerate(sinr_db)]
Path("channels.csv").write_text("\n".join(["time_ms,ue,sinr_db", *rows]))

# A packet log with a row for each packet, as Wireshark exports it
rows = [f"{time:.6f},1200" for time in rng.exponential(0.005, 2000).cumsum()]
Path("packets.csv").write_text("\n".join(["time_s,bytes", *rows]))

# Look at what was read. `rrm trace channels.csv` shows the same.
for trace in read_traces("channels.csv")[:3]:
    samples, mean_db = len(trace.snr_db), trace.snr_db.mean()
    print(f"{trace.name}: {samples} samples, {trace.period_s} s apart, mean {mean_db:.1f} dB")

results = study.bench(
    "Deadline",
    ["pf", "mlwdf", "learned"],
    trace={"files": "channels.csv", "fading": True},  # the log is wideband, so add fast fading
    groups={"video": {"traffic": {"kind": "trace", "files": ["packets.csv"]}}},
    episodes=EPISODES,
)
print(results)
