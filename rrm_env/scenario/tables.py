"""Tables from the standards, as public simulators list them."""

import functools
import tomllib
from importlib import resources
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats

# fmt: off
# The SNR at which CQI 1 to 15 of table 1 is commonly taken to lose 10% of its transport blocks.
# No standard fixes it.
CQI_SNR_DB = (-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7)

# Spectral efficiencies in bits per symbol, from TS 38.214 CQI tables 1 and 2
_CQI_1 = (0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023,
          4.5234, 5.1152, 5.5547)
_CQI_2 = (0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
          6.2266, 6.9141, 7.4063)

# IEEE 802.16e, without 64QAM 1/2, which never beats 16QAM 3/4
_WIMAX_SNR_DB = (5.0, 8.0, 10.5, 14.0, 18.0, 20.0)
_WIMAX = (1.0, 1.5, 2.0, 3.0, 4.0, 4.5)
# fmt: on

MAX_MCS = 31  # the most entries of one table. NR's own MCS tables have up to 29.

RESOURCE_BLOCK_HZ, LTE_FRAME_S, MAX_RESOURCE_BLOCKS, LTE_CQIS = 180e3, 1e-3, 110, 15

# Thresholds are lowered by this factor, so that a CQI's SNR in float32 still selects the same MCS.
THRESHOLD_SLACK = 1 - 1e-6


def mcs_table(table: str) -> tuple[Floats, Floats]:
    """Each MCS's lowest SNR in dB, and its spectral efficiency in bits per symbol, both rising.

    Table 2 takes table 1's SNR for the same efficiency. Above table 1, the gap to Shannon stays constant.
    """
    if table == "wimax":
        return np.array(_WIMAX_SNR_DB), np.array(_WIMAX)
    if table == "lte":  # the mean size of a resource block's share of a block, over its 180 kHz x 1 ms
        per_block = lte()["block_bits"] / np.arange(1, MAX_RESOURCE_BLOCKS + 1)[:, None]
        return lte()["cqi_snr_db"].copy(), per_block[:100].mean(axis=0) / (RESOURCE_BLOCK_HZ * LTE_FRAME_S)
    bits = np.array(_CQI_1 if table == "cqi1" else _CQI_2)
    beyond_db = 10 * np.log10((2**bits - 1) / (2 ** _CQI_1[-1] - 1)).clip(min=0)
    return np.interp(bits, _CQI_1, CQI_SNR_DB) + beyond_db, bits


@functools.cache
def lte() -> dict[str, Floats]:
    """The arrays of `lte.toml`."""
    text = resources.files(__package__).joinpath("lte.toml").read_text(encoding="utf-8")
    return {name: np.array(values, float) for name, values in tomllib.loads(text).items()}


@functools.cache
def profiles() -> dict[str, dict[str, list[float]]]:
    """The power delay profiles, by name."""
    text = resources.files(__package__).joinpath("profiles.toml").read_text(encoding="utf-8")
    return {"flat": {"delay_us": [0.0], "power_db": [0.0]}, **tomllib.loads(text)}


def taps(profile: str, delay_spread_s: float) -> tuple[Floats, Floats]:
    """A profile's tap delays in seconds, and its tap powers scaled to sum to 1."""
    entry = profiles()[profile]
    power = 10 ** (np.array(entry["power_db"], dtype=float) / 10)
    if "delay_us" in entry:
        return np.array(entry["delay_us"]) * 1e-6, power / power.sum()
    return np.array(entry["delay_spreads"]) * delay_spread_s, power / power.sum()


class Urban(NamedTuple):
    """An urban scenario of 3GPP TR 38.901. Losses are in dB, and slopes in dB for each power of ten."""

    mast_m: float
    least_m: float  # the least outdoor distance of a user from a site
    line_of_sight: tuple[float, float, float]  # intercept, slope before the breakpoint, breakpoint factor
    obstructed: tuple[float, float, float]  # intercept, distance slope, frequency slope
    height_db: float  # what an obstructed user gains for each metre above 1.5 m
    sight_m: float  # the distance over which the probability of line of sight decays
    above_roofs: bool  # whether the mast is, so that a user on a high floor sees it more often
    shadowing_db: tuple[float, float, float]  # obstructed, in line of sight, and indoors
    decorrelation_m: tuple[float, float, float]  # likewise


OUTDOOR_HEIGHT_M = 1.5  # of a user
URBAN = {
    "uma": Urban(25.0, 35.0, (28.0, 22.0, 9.0), (13.54, 39.08, 20.0), 0.6, 63.0, True,
                 (6.0, 4.0, 7.0), (50.0, 37.0, 7.0)),
    "umi": Urban(10.0, 10.0, (32.4, 21.0, 9.5), (22.4, 35.3, 21.3), 0.3, 36.0, False,
                 (7.82, 4.0, 7.0), (13.0, 10.0, 7.0)),
}  # fmt: skip
