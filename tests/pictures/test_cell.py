"""Pictures of the cell."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from matplotlib.text import Text
from toys import assert_same, make, play, sampler, toy

from rrm_env import SCENARIOS, Allocation, load_scenario
from rrm_env.pictures.cell import CellPicture
from rrm_env.pictures.palette import Palette

pytestmark = pytest.mark.filterwarnings("error")
BLUE, ORANGE = (0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)


def snapshot_of(env):
    return CellPicture.snapshot(env._batch.simulator, 0)


def test_a_snapshot_holds_the_frame_that_was_played():
    env = toy([[1, 3], [7, 5]], cell={"power": "frame", "power_w": 4}, utility={"of": "mean", "weight": 2})
    env.step(Allocation([[0.5, 0.25], [0.5, 0.5]], [[3, 1], [1, 3]]))
    snapshot = snapshot_of(env)
    parts = [(snapshot.owner == owner).mean(axis=0).tolist() for owner in (0, 1, -1)]
    assert parts == [[0.5, 0.25], [0.5, 0.5], [0, 0.25]]
    assert snapshot.power_w == pytest.approx([2, 1.75])
    assert snapshot.throughput_bps == pytest.approx([1.5, 3.5])
    assert snapshot.utility == pytest.approx([3, 7])


def test_each_users_colour_fills_its_share_of_the_grid():
    env = toy([[1], [1]])
    env.render_mode = "rgb_array"
    env.step(Allocation([[0.2], [0.6]]))
    column = env.render()[:, 200]
    blue, orange = ((column == colour).all(axis=1).sum() for colour in (BLUE, ORANGE))
    assert orange / blue == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_renders_right_after_a_reset(name):
    env = make(name, render_mode="rgb_array")
    env.reset(seed=0)
    image = env.render()
    assert (image.shape, image.dtype) == ((480, 720, 3), np.uint8)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("PowerControl", {"cell": {"power_w": 1e-6}, "users": 1}),
        ("Deadline", {}),
        ("Fairness", {"utility": {"alpha": 100}}),
    ],
)
def test_no_text_overlaps_or_leaves_the_picture(name, overrides):
    env = make(name, **overrides)
    play(env, sampler(env), frames=20)
    picture, boxes = CellPicture(env.scenario), []
    original = Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            boxes.append((text.get_text(), text.get_window_extent(renderer)))
        original(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        picture.draw(snapshot_of(env), r"a $\broken$ name " * 9)
    assert len(boxes) > 20
    for index, (text, box) in enumerate(boxes):
        assert 0 <= box.x0 < box.x1 <= 720, text
        assert 0 <= box.y0 < box.y1 <= 480, text
        assert [other for other, its in boxes[:index] if box.overlaps(its)] == [], text


def test_a_picture_depends_on_the_frame_alone_and_changes_nothing():
    env = make("Churn", render_mode="rgb_array")
    with pytest.raises(ResetNeeded):
        env.render()
    env.reset(seed=0)
    twin, first = copy.deepcopy(env), env.render()
    assert_same(*(play(one, sampler(one), seed=None, frames=30) for one in (env, twin)))
    assert_same(later := env.render(), twin.render())
    assert not np.array_equal(first, later)


def test_gymnasiums_render_check_passes_and_a_batch_draws_each_cell():
    single = make("Elastic", render_mode="rgb_array", frames=6)
    check_env(single)
    cells = gym.make_vec("rrm_env/Elastic-v0", 2, render_mode="rgb_array")
    for env, seed, action in ((cells, 0, np.ones((2, 10))), (single, 1, np.ones(10))):
        env.reset(seed=seed)
        env.step(action)
    assert_same(cells.render()[1], single.render())


@pytest.mark.parametrize("name", SCENARIOS)
def test_neighbouring_users_never_share_a_colour(name):
    colours = Palette(load_scenario(name)).of_users(shaded=True)
    assert np.linalg.norm(np.diff(colours, axis=0), axis=1).min() > 0.25


def test_classes_are_named_and_constant_power_is_not_drawn():
    def texts(name):
        return {text.get_text() for text in CellPicture(load_scenario(name))._canvas.figure.findobj(Text)}

    assert {"voice", "video", "gaming", "best-effort", "Queue (bits)"} <= texts("Deadline")
    assert ["Power (W)" in texts(name) for name in ("Deadline", "Fairness")] == [False, True]
    assert "Queue (bits)" not in texts("Fairness")
