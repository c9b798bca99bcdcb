import numpy as np
import pytest

from rrm_env.world.streams import Streams


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**64 - 1, 2**64, 2**130])
@pytest.mark.parametrize(("episode", "index"), [(0, 0), (3, 2**32 - 1), (2**62, 1), (1, 2**32)])
def test_a_stream_is_numpys_child_of_the_seed(seed, episode, index):
    child = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(episode, 2, index)))
    assert Streams(seed, episode).of("traffic", index).random() == child.random()
