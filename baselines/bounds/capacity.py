"""The most bits that a subchannel can get decoded in a frame, at equal power, for a policy with hindsight."""

import numpy as np

from rrm_env.baselines.bounds.supply import equal_power_efficiency
from rrm_env.cell.config import config_of
from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.scenario import Scenario

_SLACK = 1 + 1e-5  # covers the rounding of single precision


def decodable_bits(scenario: Scenario, snr: Singles, error_draw: Floats) -> Singles:
    """The decodable bits, (frames, K, width), for true SNRs of that shape and error draws (frames, K).

    Without block errors, these are the bits of the MCS that the true SNR meets. With them, the link must have
    an MCS table, and a policy may choose any MCS, since it may set its own offsets:

    1. A block is decoded at its first try only if its margin is at least the m at which the BLER equals the
       frame's error draw. Take m as at most 1. The margin is a ratio of effective SNRs, exp(mean of
       ln(1 + SNR)) - 1, so the mean of ln(1 + threshold) over the grant is at most that of ln((1 + SNR) / m).
    2. Every MCS has an efficiency of at most c ln(1 + threshold), for the table's largest such ratio c. So a
       grant whose new block is decoded carries at most c ln((1 + SNR) / m) for each symbol. It also carries
       at most the top MCS's efficiency E. Each user and frame takes whichever of the two has the lower mean.
    3. In any other grant, every bit that is ever delivered is sent at least twice. So it counts half in each
       grant, which makes at most E / 2 for each symbol.
    """
    cell = scenario.cell
    symbols = scenario.symbols_hz * cell.frame_s * cell.subchannels / snr.shape[2] * _SLACK
    if not scenario.link.errors:
        return np.asarray(equal_power_efficiency(scenario, snr) * symbols, np.float32)
    thresholds_db, efficiencies = scenario.link.mcs_table()
    ratio, top = (efficiencies / np.log1p(10 ** (thresholds_db / 10))).max(), efficiencies[-1]
    odds = (1 - error_draw) / (9 * error_draw).clip(min=1e-30)
    log_margin = np.minimum(np.log(odds) / config_of(scenario).setup["bler_exponent"][0], 0.0)
    first = ratio * (np.log1p(snr * np.float64(cell.equal_power_w)) - log_margin[:, :, None])
    first[first.mean(axis=2) > top] = top
    return np.asarray(first.clip(min=top / 2 if scenario.link.harq_retries else 0.0) * symbols, np.float32)
