import numpy as np

from rrm_env.agents import CellVecEnv
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.agents.shaping import Shaped


def test_the_lasting_signal_of_a_linear_utility_is_the_frames_own_rate():
    """With a = a' + (r - a') / W, the signal a + (W - 1) (a - a') is r."""
    linear = {"kind": "alpha", "alpha": 0, "of": "moving", "window_frames": 20, "unit_bps": 1}
    env = Shaped(CellVecEnv("TimeSharing", 3, seed=0, frames=6, utility=linear), Recipe(signal="lasting"))
    env.reset()
    rng, frame_s = np.random.default_rng(0), env.venv.scenario.cell.frame_s
    for frame in range(12):
        infos = env.step(rng.uniform(-1, 1, (3, 16)))[3]
        if frame % 6:
            np.testing.assert_allclose(env.unscaled, [i["served_bits"].sum() / frame_s for i in infos], 1e-5)
        else:  # an episode's first frame owes nothing to the episode before
            np.testing.assert_allclose(env.unscaled, [i["utility"].sum() for i in infos], 1e-5)
