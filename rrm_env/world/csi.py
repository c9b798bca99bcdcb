"""Channel state information (CSI): the users' channel reports, which can be periodic, late and quantised."""

import numpy as np

from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import THRESHOLD_SLACK


def region_edges(bits: int) -> Floats:
    """The lower edges of 2^bits equally likely regions of an exponential gain of mean 1."""
    edges: Floats = -np.log1p(-np.arange(2**bits) / 2**bits)
    return edges


def snr_of_cqis(scenario: Scenario) -> Floats:
    """The SNR per watt that each CQI stands for: 0, and then the lowest of each MCS."""
    return np.append(0.0, 10 ** (scenario.link.mcs_table()[0] / 10) / scenario.cell.equal_power_w)


def cqi_rounding(scenario: Scenario) -> float:
    """The factor by which a CQI's SNR is too low on average: half a step of the table."""
    lowest_db = scenario.link.mcs_table()[0]
    return float(10 ** (np.ptp(lowest_db) / max(len(lowest_db) - 1, 1) / 20))


class CsiReporter:
    """CSI report j is measured at frame j * period - delay, and is the newest from frame j * period on."""

    def __init__(self, scenario: Scenario) -> None:
        feedback = scenario.feedback
        self._period, self._relative, self._wideband = (
            feedback.period_frames,
            feedback.bits > 0,
            feedback.wideband,
        )
        self._equal_w = np.float32(scenario.cell.equal_power_w)
        # The mean of a log or of a custom model is its wideband SNR, which must not get around the CQI.
        self._mean_of_report = feedback.cqi and bool(scenario.trace.files or scenario.channel.model)
        self._edges: Singles | None = None
        if feedback.bits:  # each region is reported as its mean
            edges = region_edges(feedback.bits)
            beyond = np.append((edges + 1) * np.exp(-edges), 0.0)
            self._edges, values = edges[1:].astype(np.float32), -np.diff(beyond) * len(edges)
        elif feedback.cqi:  # each CQI is reported as its lowest SNR
            values = snr_of_cqis(scenario)
            self._edges = (values[1:] * THRESHOLD_SLACK).astype(np.float32)
        if self._edges is not None:
            self._values = values.astype(np.float32)

    def reset(self, snr: Singles, mean: Singles) -> None:
        """Start from the channel of the `delay` frames before the episode."""
        self._on_the_way = (snr, mean)
        self._frame = 0
        self._newest = tuple(np.zeros((1, *past.shape[1:]), np.float32) for past in (snr, mean))

    def draw(self, snr: Singles, mean: Singles) -> tuple[Singles, Singles]:
        """Return the reported SNR and mean SNR for the next frames, given the true ones."""
        frames, first = len(snr), -self._frame % self._period
        late = [np.concatenate(pair) for pair in zip(self._on_the_way, (snr, mean), strict=True)]
        self._on_the_way = (late[0][frames:].copy(), late[1][frames:].copy())
        fresh_snr, fresh_mean = (series[first : frames : self._period] for series in late)
        if self._wideband:
            effective = (
                np.expm1(np.log1p(fresh_snr * self._equal_w).mean(axis=2, keepdims=True)) / self._equal_w
            )
            fresh_snr = np.broadcast_to(effective, fresh_snr.shape)
        coarse = self._quantise(fresh_snr, fresh_mean)
        fresh = (coarse, coarse.mean(axis=2) if self._mean_of_report else fresh_mean)
        reports = [np.concatenate(pair) for pair in zip(self._newest, fresh, strict=True)]
        self._newest = tuple(series[-1:].copy() for series in reports)
        self._frame += frames
        newest = (np.arange(frames) - first) // self._period + 1
        return reports[0][newest], reports[1][newest]

    def _quantise(self, snr: Singles, mean: Singles) -> Singles:
        if self._edges is None:
            return snr
        if not self._relative:
            return self._values[np.searchsorted(self._edges, snr, side="right")]
        unit = np.maximum(mean, np.float32(1e-30))[:, :, None]
        return self._values[np.searchsorted(self._edges, snr / unit, side="right")] * unit
