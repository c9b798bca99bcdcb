"""Fast fading against theory."""

import numpy as np
import pytest
from scipy import special, stats
from toys import blank, world_of

from rrm_env.scenario.tables import profiles, taps


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize("profile", ["flat", "COST207_BU12", "TDL-C"])
def test_rayleigh_gain_is_exponential_and_independent_between_frames_and_users(profile):
    channel = {"profile": profile, "snr_db": 10}
    gain = world_of(blank(users=100, frames=300, cell={"subchannels": 2}, channel=channel))[:, 0, :, -1] / 10
    assert stats.kstest(gain.ravel(), "expon").pvalue > 1e-3
    assert abs(correlation(gain[1:], gain[:-1])) < 4 / np.sqrt(gain.size)
    assert abs(correlation(gain[:, 1:], gain[:, :-1])) < 4 / np.sqrt(gain.size)


def test_uniform_fading_is_uniform_and_no_fading_is_constant():
    gain = world_of(blank(users=100, frames=100, channel={"fading": "uniform"}))
    assert stats.kstest(gain.ravel(), "uniform").pvalue > 1e-3
    assert (world_of(blank(frames=5, channel={"fading": "none"})) == 1).all()


@pytest.mark.parametrize(
    ("profile", "doppler_hz"), [*((name, None) for name in profiles() if name != "flat"), ("TDL-C", 0.3)]
)
def test_frequency_correlation_is_the_squared_transform_of_the_profile(profile, doppler_hz):
    delay_s, power = taps(profile, 300e-9)
    spacing_hz = 0.05 / np.sqrt(power @ delay_s**2 - (power @ delay_s) ** 2)
    cell, channel = (
        {"subchannels": 12, "subchannel_hz": spacing_hz},
        {"profile": profile, "doppler_hz": doppler_hz},
    )
    gain = world_of(blank(users=2000, frames=15, cell=cell, channel=channel)).reshape(-1, 12)
    expected = np.abs(np.exp(2j * np.pi * np.outer(np.arange(12) * spacing_hz, delay_s)) @ power) ** 2
    assert np.corrcoef(gain.T)[0] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("profile", ["flat", "TDL-A"])
@pytest.mark.parametrize("motion", [{"doppler_hz": 50}, {"speed_mps": 5, "carrier_hz": 2.998e9}])
def test_time_correlation_is_jakes(profile, motion):
    cell = {"frame_s": 1e-3, "subchannels": 2}
    gain = world_of(blank(users=400, frames=600, cell=cell, channel={"profile": profile, **motion}))[
        :, 0, :, 0
    ]
    lags = np.arange(1, 40, 2)
    expected = special.j0(2 * np.pi * 50 * 1e-3 * lags) ** 2
    assert [correlation(gain[lag:], gain[:-lag]) for lag in lags] == pytest.approx(expected, abs=0.04)
    assert gain.mean() == pytest.approx(1, abs=0.02)
    assert stats.kstest(gain[::10].ravel(), "expon").statistic < 0.02


def test_a_slow_channel_never_jumps_between_draws():
    gain = world_of(blank(users=20, frames=600, channel={"doppler_hz": 1e-3}))
    # The amplitude sums 32 rays of 1 / sqrt(32), each turning by at most 2 pi f a frame.
    assert np.abs(np.diff(np.sqrt(gain), axis=0)).max() < np.sqrt(32) * 2 * np.pi * 1e-3


def test_each_group_fades_at_its_own_speed():
    groups = [{"users": 200, "speed_mps": 1}, {"users": 200, "speed_mps": 20}]
    scenario = blank(frames=300, cell={"frame_s": 1e-3}, channel={"carrier_hz": 2.998e9}, groups=groups)
    gain = world_of(scenario)[:, 0].reshape(300, 2, 200)
    found = [correlation(gain[1:, group], gain[:-1, group]) for group in range(2)]
    assert found == pytest.approx(special.j0(2 * np.pi * np.array([10, 200]) * 1e-3) ** 2, abs=0.03)
