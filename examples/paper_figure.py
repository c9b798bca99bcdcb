"""Draws packet loss and throughput against the number of users, at the width of one column of a paper."""

import matplotlib.pyplot as plt
import numpy as np
from rrm_env import study
from scipy import stats

EPISODES = 20
USERS = [8, 12, 16, 20, 24]
POLICIES = {"PF": "pf", "M-LWDF": "mlwdf", "Learned": "learned"}

results = study.bench("Deadline", POLICIES, sweep={"users": USERS}, episodes=EPISODES)

plt.rcParams.update({"font.size": 8, "pdf.fonttype": 42})  # publishers refuse Type 3 fonts
figure, panels = plt.subplots(2, sharex=True, figsize=(3.5, 3.6), layout="constrained")
metrics = [("loss", 100, "Packet loss (%)"), ("throughput_bps", 1e-6, "Cell throughput (Mbit/s)")]
for axes, (metric, factor, label) in zip(panels, metrics, strict=True):
    for name, marker in zip(POLICIES, "os^", strict=True):
        rows = [results.row(name, sweep={"users": users}) for users in USERS]
        values = factor * np.array([row.episodes.metrics[metric] for row in rows])  # (points, episodes)
        error = stats.t.ppf(0.975, EPISODES - 1) * stats.sem(values, axis=1)  # 95% confidence
        axes.errorbar(USERS, values.mean(axis=1), error, marker=marker, markersize=4, capsize=2, label=name)
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
panels[0].legend(frameon=False)
panels[1].set(xlabel="Number of users", xticks=USERS)
figure.savefig("load.pdf")
figure.savefig("load.png", dpi=200)
print("Saved load.pdf and load.png")
