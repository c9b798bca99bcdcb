"""A report in the solvers' terms: what this frame can add to the x of each user's utility."""

import math
from typing import Any, NamedTuple

import numpy as np

from rrm_env.arrays import Floats, Records, Singles
from rrm_env.baselines.policy import Policy
from rrm_env.cell import curves, state
from rrm_env.cell.report import Report, unpack
from rrm_env.cell.utilities import Utilities, pack
from rrm_env.jit import leaf
from rrm_env.scenario.scenario import Scenario

_CONTENT = 50.0  # nats by which a user who has met its target falls behind


class Outlook(NamedTuple):
    """One cell. A user who gets r bit/s in this frame earns `utilities` of min(gain * r, queue)."""

    utilities: Utilities
    gain: Floats  # (K,)
    queue: Floats  # (K,), which also stops at the utility's target


class UtilityPolicy(Policy):
    """The base of the papers' algorithms. A utility of an average is shifted by what the past leaves."""

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        own = [group.utility for group in scenario.members]
        self.utilities = pack(own, scenario.users)
        self._averaged = any(utility.of != "rate" for utility in own)
        self._targets = np.array([utility.target or math.inf for utility in own])
        self._plain_snr = scenario.link.gap_db == 0 and not scenario.link.errors

    def outlooks(self, report: Report) -> list[Outlook]:
        """One for each cell."""
        rules, view, _ = unpack(report)
        rows = np.empty((len(view.users), 3, self.scenario.users))
        _look_ahead(rules.setup, rules.profiles, self._targets, view.users, rows)
        return [
            Outlook(self.utilities.shifted(row[0]) if self._averaged else self.utilities, row[1], row[2])
            for row in rows
        ]

    def marginals(self, report: Report) -> Floats:
        """(cells, K): ln of each utility's slope per bit/s at the average throughput; -inf without data."""
        rules, view, _ = unpack(report)
        slopes = np.empty(view.users.shape)
        _marginals(rules.profiles, rules.tables, self._targets, view.users, slopes)
        return slopes

    def usable_snr(self, report: Report) -> Singles:
        """(cells, K, N) SNR per watt after the gap and link adaptation. It may be the report's own array."""
        rules, view, _ = unpack(report)
        snr, subchannels = view.snr, self.scenario.cell.subchannels
        if not self._plain_snr:
            snr = snr * (view.users["offset"] / rules.setup["gap"]).astype(np.float32)[:, :, None]
        return snr if snr.shape[2] == subchannels else snr.repeat(subchannels, axis=2)


@leaf
def _look_ahead(setups: Records, profiles: Records, targets: Floats, users: Records, rows: Floats) -> None:
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            profile, user, pace = profiles[k], users[b, k], 1.0
            if profile.of == state.OF_MOVING:
                pace = profile.pace
            elif profile.of == state.OF_MEAN:
                pace = 1.0 / (user.age + 1.0)
            past, gain = (1.0 - pace) * user.throughput / profile.unit_bps, pace / profile.unit_bps
            rows[b, 0, k], rows[b, 1, k] = past, gain
            rows[b, 2, k] = max(min(gain * user.queue / setups[0].frame_s, targets[k] - past), 0.0)


@leaf
def _marginals(profiles: Records, tables: Floats, targets: Floats, users: Records, out: Floats) -> None:
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            profile, user = profiles[k], users[b, k]
            level = user.throughput / profile.unit_bps
            slope = curves.log_slope(profile.curve, tables, level) - math.log(profile.unit_bps)
            out[b, k] = slope - _CONTENT * (level >= targets[k]) if user.queue > 0.0 else -math.inf
