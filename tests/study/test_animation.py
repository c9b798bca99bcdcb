"""The GIF of policies side by side, and `rrm render`."""

import numpy as np
import pytest
from PIL import Image

from rrm_env import Allocation, baselines, load_scenario
from rrm_env.cli import main
from rrm_env.study import rollout
from rrm_env.study.animation import animate
from rrm_env.study.animation.gif import with_palette
from rrm_env.study.animation.history import WINDOW, Recorder, histories


def render(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["render", *map(str, arguments)])
    return ending.value.code


def first_user(report):
    return Allocation([[1], [0]])


def second_user(report):
    return Allocation([[0], [1]])


def test_each_policy_gets_a_panel_and_a_short_episode_fewer_pictures(tmp_path):
    scenario = load_scenario("TimeSharing", users=2, frames=2)
    with Image.open(animate(scenario, [first_user, second_user], tmp_path / "a.gif", fps=4)) as gif:
        gif.seek(1)  # the first picture, after a pause on the last
        assert (gif.n_frames, gif.size, gif.info["duration"]) == (2, (1440, 480), 250)
        grids = np.array(gif.convert("RGB"))[100, [200, 920]]
    np.testing.assert_allclose(grids, [(0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)], atol=8)


def test_a_picture_holds_the_last_frames_and_the_totals_of_the_episode():
    scenario = load_scenario("Deadline", frames=300)
    episode, last = rollout(scenario, "pf", seed=0), slice(-WINDOW, None)
    *_, history = histories(scenario, baselines.make("pf", scenario), 0, 2, 150, Recorder)
    assert history.dropped.any()
    np.testing.assert_array_equal(history.dropped, episode.dropped_bits[last] > 0)
    np.testing.assert_array_equal(history.delay_s, episode.delay[last])
    owner = np.where(episode.allocation.any(axis=1), episode.allocation.argmax(axis=1), -1)
    np.testing.assert_array_equal(history.owner[:, ::5], owner[last])
    np.testing.assert_allclose(history.throughput_bps, episode.rate.mean(axis=0))
    np.testing.assert_allclose(history.dropped_bits, episode.dropped_bits.sum(axis=0))
    assert history.reward == pytest.approx(history.utility.sum()) == pytest.approx(episode.reward.mean())


def test_the_command_writes_the_gif_and_prints_its_path(tmp_path, capsys):
    path = tmp_path / "new" / "a.gif"
    assert render("Deadline", "-p", "pf", "-p", "edf", "--set", "frames=9", "--every", 4, "--out", path) == 0
    assert capsys.readouterr().out == f"{path}\n"
    with Image.open(path) as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "max-rat"], "did you mean 'max-rate'"),
        (["-p", "edf"], "does not fit"),
        (["--pictures", 10**6], "from 1 to 500"),
        (["--every", 0], "at least 1"),
        (["--fps", 0], "fps must be"),
        (["--seed", -1], "seed must be"),
        (["--out", "a.mp4"], "ends in .gif"),
        ([f"-ppf:fairness={n}" for n in range(5)], "at most 4"),
    ],
)
def test_a_mistake_gets_one_line_and_spares_the_last_gif(arguments, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (earlier := tmp_path / "Elastic.gif").write_text("earlier")
    assert render("Elastic", *arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [*tmp_path.iterdir(), earlier.read_text()] == [earlier, "earlier"]


def test_greys_stay_grey_beside_many_colours():
    pixels = np.random.default_rng(0).integers(256, size=(64, 256, 3), dtype=np.uint8)
    pixels[0] = np.arange(256)[:, None]
    shown = np.asarray(with_palette(pixels).convert("RGB")).astype(int)
    assert not np.ptp(shown[0], axis=1).any()
    assert np.abs(shown[0] - pixels[0]).max() <= 2
    assert np.abs(shown - pixels).mean() < 15


def test_the_pale_shades_of_large_areas_survive_a_gifs_palette():
    pixels = np.random.default_rng(0).integers(256, size=(200, 100, 3), dtype=np.uint8)
    pixels[:100] = np.array([[255, 240 - shade, 225] for shade in range(10)], np.uint8).repeat(10, axis=0)[
        :, None
    ]
    np.testing.assert_array_equal(np.asarray(with_palette(pixels).convert("RGB"))[:100], pixels[:100])
