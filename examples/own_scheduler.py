"""Two ways to write a scheduler: as a function that assigns the subchannels, and as a rule for priorities."""

import numpy as np
from rrm_env import Allocation, Report, baselines, study

EPISODES = 20


def best_rate(report: Report) -> Allocation:
    """Give each subchannel to the user with data whose rate on it is highest."""
    rate = report.rate * (report.queue > 0)[:, None]  # (users, subchannels)
    return Allocation.from_owners(rate.argmax(axis=0), None, users=len(rate))


class DelayAwarePF(baselines.PriorityPolicy):
    """Proportional fairness, with a priority that grows while the oldest packet waits.

    The base class assigns the subchannels, and gives no user more than its queue needs.
    """

    def priorities(self, report: Report) -> np.ndarray:
        """The logarithm of each user's weight, (cells, users)."""
        return report.delay / 0.01 - np.log(report.throughput + 1e3)


print(study.bench("Deadline", [best_rate, DelayAwarePF, "pf", "mlwdf"], episodes=EPISODES))
