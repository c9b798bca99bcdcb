"""3GPP's large-scale calibration of TR 38.901 (clause 7.8.1), on the simulator's own drops."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rrm_env.envs.single import CellEnv
from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.declare import Claim, Experiment, Finding, Grid, Panel, Paper, Published, Sized
from rrm_env.study.reproduce.sheet import Data, Row, mean_of, rows_of

_POWER_DBM = {"UMa": 49.0, "UMi": 44.0}
_BAND_HZ, _USERS = 20e6, 570
_NOISE_DBM = -174 + 10 * np.log10(_BAND_HZ) + 9

# Each quantity's name, and the largest error in dB that we accept
QUANTITIES = {"gain": ("coupling gain", 1.75), "sir": ("SIR", 0.4), "sinr": ("SINR", 0.8)}
PERCENTILES = tuple(range(5, 100, 10))
REFERENCE_DB = {
    ("UMa", "gain"): (-150.4, -140.6, -133.9, -128.4, -123.1, -117.5, -111.8, -106.1, -98.8, -86.0),
    ("UMa", "sir"): (-1.0, 1.1, 2.9, 5.0, 7.2, 9.9, 12.9, 16.5, 20.9, 25.6),
    ("UMa", "sinr"): (-9.48, -2.15, 0.42, 2.43, 4.62, 7.20, 10.27, 13.95, 18.72, 24.71),
    ("UMi", "gain"): (-142.3, -132.4, -125.8, -120.3, -115.0, -109.5, -103.2, -96.2, -87.6, -74.8),
    ("UMi", "sir"): (-1.7, 0.4, 2.1, 4.0, 6.1, 8.6, 11.4, 14.9, 19.4, 24.9),
    ("UMi", "sinr"): (-6.97, -1.57, 0.49, 2.32, 4.37, 6.82, 9.65, 13.14, 17.77, 23.94),
}


def dropped_users(scenario: str, drops: int) -> dict[str, Floats]:
    """Each quantity in dB for every user of so many drops, from the first report of an episode."""
    power_w = 10 ** (_POWER_DBM[scenario] / 10 - 3)
    env = CellEnv(
        {
            "sites": 19,
            "frames": 1,
            "network": {"layout": "tr38901"},
            "cell": {"subchannel_hz": _BAND_HZ, "power_w": power_w},
            "channel": {
                "path_loss": scenario.lower(),
                "carrier_hz": 6e9,
                "noise_dbm": _NOISE_DBM,
                "fading": "none",
            },
            "groups": {"users": {"users": _USERS}},
        }
    )
    sinr, interference = np.empty((2, drops, _USERS))
    for seed in range(drops):
        env.reset(seed=seed)
        report = env.report
        sinr[seed], interference[seed] = (
            report.snr[report.active, 0] * power_w,
            report.interference[report.active, 0],
        )
    snr = sinr * (1 + interference)
    gain = snr / power_w * 10 ** (_NOISE_DBM / 10 - 3)
    return {
        name: 10 * np.log10(one.ravel())
        for name, one in (("gain", gain), ("sir", snr / interference), ("sinr", sinr))
    }


def _percentiles(scenario: str, drops: int) -> Iterator[Row]:
    for quantity, values in dropped_users(scenario, drops).items():
        for percentile, value in enumerate(np.percentile(values, range(1, 100)), start=1):
            yield {"quantity": quantity, "percentile": percentile, "db": float(value)}


def _agrees(scenario: str, quantity: str, data: Data) -> Finding:
    ours = [
        data["percentiles"].mean("db", scenario=scenario, quantity=quantity, percentile=one)
        for one in PERCENTILES
    ]
    errors = np.subtract(ours, REFERENCE_DB[scenario, quantity])
    worst = int(np.abs(errors).argmax())
    measured = f"The largest error is {errors[worst]:+.2f} dB, at {PERCENTILES[worst]}%"
    return measured, abs(errors[worst]) <= QUANTITIES[quantity][1]


PAPER = Paper(
    "G",
    "3GPP TR 38.901, the large-scale calibration of UMa and UMi at 6 GHz",
    """\
This checks the layout `tr38901`. Each drop has 19 sites of three sectors with wrap-around, and 570 users, of
whom 80% are indoors. Every sector sends at full power on 20 MHz, which is 49 dBm in UMa and 44 dBm in UMi.
The noise figure is 9 dB, and there is no fast fading. The strongest sector serves a user. Each value comes
from the `report` of an environment that has just been reset, and no constant was fitted.

The reference is the companies' calibration in 3GPP's document R1-165974, which we have at second hand. Its
coupling gain and SIR are from QuaDRiGa's calibration data, and its SINR, the mean of 21 companies, is from
Sionna's. Our coupling gain is about 1 dB above the reference at the median, and we do not know why.""",
    [Experiment("percentiles", _percentiles, {"scenario": tuple(_POWER_DBM)},
                {"drops": Sized(1, 400, 2000)})],
    [
        Panel(f"{scenario}: {name}", rows_of("percentiles", scenario=scenario, quantity=quantity), "db",
              "percentile", "ours", f"{name[0].upper()}{name[1:]} (dB)", "Users below (%)",
              published=[Published("ours", "R1-165974", REFERENCE_DB[scenario, quantity], PERCENTILES)])
        for quantity, (name, _) in QUANTITIES.items()
        for scenario in _POWER_DBM
    ],
    [
        Grid(f"The percentiles of {name}, in dB",
             rows_of("percentiles", quantity=quantity, percentile=PERCENTILES), "{scenario}",
             "{percentile}%", mean_of("db", ".1f"),
             [[f"reference: {one}", *(f"{db:.1f}" for db in REFERENCE_DB[one, quantity])]
              for one in _POWER_DBM])
        for quantity, (name, _) in QUANTITIES.items()
    ],
    [
        Claim("R1-165974",
              f"In {scenario}, the {name} runs from {values[0]:g} dB at 5% to {values[-1]:g} dB at 95%",
              f"Every tenth percentile is within {most_db:g} dB", partial(_agrees, scenario, quantity))
        for (scenario, quantity), values in REFERENCE_DB.items()
        for name, most_db in [QUANTITIES[quantity]]
    ],
    ("ours",),
)  # fmt: skip
