"""Plays a scenario's logged channels back."""

import numpy as np

from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.logs import Trace
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import CQI_SNR_DB
from rrm_env.world.geometry import SNR_LIMIT_DB


class Logs:
    """A scenario's traces, once they have been read, as SNR per watt on its subchannels.

    User k follows trace k modulo their number, from a start drawn for the episode. Each sample holds until
    the next, and a log that runs out plays backward, so that the channel never jumps.
    """

    def __init__(self, scenario: Scenario) -> None:
        traces: tuple[Trace, ...] = scenario.trace.files
        cell, self._users = scenario.cell, scenario.users
        self.width = cell.subchannels if any(trace.snr_db.shape[1] > 1 for trace in traces) else 1
        self._rows_per_frame = [cell.frame_s / (trace.period_s or cell.frame_s) for trace in traces]
        self._snr = []
        for trace in traces:
            snr_db = _regroup(trace.snr_db, self.width) + scenario.trace.offset_db
            snr = 10 ** (snr_db.clip(max=SNR_LIMIT_DB) / 10)
            if scenario.link.kind == "quality":  # capacity, as a fraction of that at the best CQI
                snr = np.log1p(snr) / np.log1p(10 ** (CQI_SNR_DB[-1] / 10))
            self._snr.append((snr / cell.equal_power_w).astype(np.float32))

    def starts(self, rng: np.random.Generator) -> Floats:
        """Draw where each user begins, as a fraction of its log."""
        return rng.random(self._users)

    def draw(self, starts: Floats, first: int, frames: int) -> Singles:
        """The SNR per watt from frame `first` on, (frames, K, width)."""
        out = np.empty((frames, self._users, self.width), np.float32)
        for index, (snr, rows_per_frame) in enumerate(zip(self._snr, self._rows_per_frame, strict=True)):
            users, length = slice(index, None, len(self._snr)), len(snr)
            elapsed = np.floor(np.arange(first, first + frames)[:, None] * rows_per_frame + 1e-9)
            rows = (np.floor(starts[users] * length) + elapsed).astype(np.int64) % (2 * length)
            out[:, users] = snr[np.minimum(rows, 2 * length - 1 - rows)]
        return out


def _regroup(snr_db: Floats, width: int) -> Floats:
    """Spread a log's columns over `width` subchannels: neighbours are averaged in dB, or repeated."""
    columns = snr_db.shape[1]
    firsts = np.arange(width) * columns // width
    if columns <= width:
        return snr_db[:, firsts]
    means: Floats = np.add.reduceat(snr_db, firsts, axis=1) / np.diff(firsts, append=columns)
    return means
