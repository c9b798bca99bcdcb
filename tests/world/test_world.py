"""An episode is the start of any longer episode with the same seed, to the last bit."""

import numpy as np
import pytest
from toys import assert_same, blank, world_of

from rrm_env import Trace, load_scenario
from rrm_env.world.streams import Streams
from rrm_env.world.world import CHUNK_FRAMES, World

DOPPLER = {"doppler_hz": 0.02, "profile": "TDL-C"}
BAND = {"users": 5, "cell": {"subchannels": 12, "subchannel_hz": 180e3}}
LATE = {"delay_frames": 3, "period_frames": 2}
SCENARIOS = {
    "one site": lambda: blank(**BAND, channel=DOPPLER),
    "flat": lambda: blank(users=3, channel={"doppler_hz": 0.02}),
    "no Doppler": lambda: blank(**BAND, channel={"profile": "TDL-C"}),
    "CSI delay": lambda: blank(**BAND, channel=DOPPLER, feedback=LATE),
    "log with fading": lambda: blank(
        **BAND, channel=DOPPLER, trace={"files": Trace(np.arange(20.0)), "fading": True}
    ),
    "moving users and traffic": lambda: load_scenario("Churn"),
    "several sites": lambda: load_scenario("MultiCell"),
    "several sites and CSI delay": lambda: load_scenario("MultiCell", feedback=LATE),
    "sectors": lambda: load_scenario("Mobility", users=8, feedback=LATE, traffic="poisson"),
}


def episode(scenario, frames):
    """All that the world holds in each frame, up to that of the last observation."""
    world, rows = World(load_scenario(scenario, frames=frames), scenario.cells), []
    world.reset([Streams(5, 0, site) for site in range(scenario.cells)])
    for frame in range(frames + 1):
        if frame:
            world.advance()
        ahead = world.events if scenario.sectorised else world.cross.ahead
        cross = ahead[:, frame % ahead.shape[1]]
        rows.append([array.tobytes() for array in (*world.now, cross)])
    return rows


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_episode_is_a_prefix_of_a_longer_one(name):
    scenario = SCENARIOS[name]()
    longer = episode(scenario, 2 * CHUNK_FRAMES)
    for frames in (1, 2, 6, 37, 120, CHUNK_FRAMES, CHUNK_FRAMES + 2):
        differing = [frame for frame, row in enumerate(episode(scenario, frames)) if row != longer[frame]]
        assert differing == [], f"in an episode of {frames} frames"


def test_a_channel_model_is_asked_for_no_frame_after_the_last_observation():
    asked = []

    def model(scenario, rng):
        return lambda frames: asked.append(frames) or np.ones((frames, 1, 1))

    assert_same(world_of(blank(frames=300, channel={"model": model, "speed_mps": 3})), 1)
    assert sum(asked) == 301
