import json

import numpy as np
import pytest
from PIL import Image

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.cli import main
from rrm_env.study import bench, load_results, rollout
from rrm_env.study.animation import animate
from rrm_env.study.report.markdown import leaderboard_page

SCENARIO = load_scenario("MultiCell", frames=30)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    bench(SCENARIO, ["pf", "wmmse:schedules=2", "reuse-3"], episodes=11, out=folder, quiet=True)
    return folder


def test_a_benchmark_marks_who_knows_all_gains_and_says_that_there_is_no_bound(folder):
    results = load_results(folder)
    assert [row.advantage is not None for row in results] == [False, True, False]
    assert json.loads(results.to_json())[1]["advantage"] == "knew the true gains between all sites"
    for text in (repr(results), (folder / "report.html").read_text(encoding="utf-8")):
        for words in ("Knows all gains", "Cell-edge (p5)", "Median SINR dB", "no upper bound is known"):
            assert words in text
    assert max(results, key=lambda row: row.mean).policy == "wmmse:schedules=2"
    assert "| MultiCell | pf |" in leaderboard_page(results, "", {"MultiCell": ""})
    assert "of the SINR" in text


def test_the_stored_sinr_distribution_is_that_of_the_episodes(folder):
    episodes, env, sinrs = load_results(folder)["reuse-3"].episodes, CellEnv(SCENARIO), []
    env.reset(seed=10)
    policy = baselines.make("reuse-3", env)
    for _ in range(30):
        sinr = env.step(policy.allocate(env.report))[4]["sinr"]
        sinrs += list(np.clip(10 * np.log10(sinr[sinr > 0]), -20, 60))
    assert episodes.sinr_frames.sum(axis=1).tolist() == [30 * 7 * 4] * 11
    assert np.average(episodes.sinr_db, weights=episodes.sinr_frames[10]) == pytest.approx(
        np.mean(sinrs), abs=0.02
    )
    assert episodes.user_throughput_bps.shape == (11, 70)


def test_a_function_decides_for_all_sites_as_in_the_users_own_loop():
    def by_report(report):
        return Allocation.from_owners(report.snr.argmax(axis=1), None, 10)

    def by_observation(observation):
        return observation.reshape(84, -1)[:, 2] - 0.7

    for function in (by_report, by_observation):
        env, total = CellEnv(SCENARIO), 0.0
        observation, _ = env.reset(seed=0)
        for _ in range(30):
            observation, reward, *_ = env.step(function(env.report if function is by_report else observation))
            total += reward
        assert bench(SCENARIO, function, episodes=1, quiet=True)[0].mean == pytest.approx(total / 30)


def test_a_rollout_has_an_axis_of_sites_and_plots_one():
    episode = rollout(SCENARIO, "reuse-3")
    assert (episode.allocation.shape, episode.power_w.shape, episode.queue.shape) == (
        (30, 7, 10, 12),
        (30, 7, 12),
        (30, 7, 10),
    )
    assert episode.reward == pytest.approx(episode.utility.sum(axis=(1, 2)))
    assert episode.plot(site=3).get_suptitle().endswith("site 3")
    with pytest.raises(ValueError, match="site must be from 0 to 6"):
        episode.plot(site=7)


def test_an_animation_shows_the_networks_side_by_side(tmp_path):
    with Image.open(animate(SCENARIO, ["pf", "reuse-3"], tmp_path / "sites.gif", pictures=2)) as gif:
        left, right = np.hsplit(np.array(gif.convert("L"), float), 2)
        assert (gif.size, gif.n_frames) == ((1440, 480), 2)
    maps, powers = np.s_[60:420, :420], np.s_[60:140, 485:655]
    assert (left[maps] == right[maps]).all()
    assert left[powers].std() < 20 < right[powers].std()


def test_a_function_for_one_cell_is_told_of_the_axis_of_sites():
    def one_cell(report):
        return Allocation.from_owners((report.rate / report.throughput[:, None]).argmax(axis=0), None, 10)

    (failure,) = bench(SCENARIO, one_cell, episodes=1, quiet=True).failures
    assert "report.of_cell(i) is the report of one" in str(failure)


def test_tuning_never_makes_a_reference_of_what_knows_all_gains(capsys):
    with pytest.raises(SystemExit):
        main(
            [
                "tune",
                "MultiCell",
                "-p",
                "wmmse",
                "-p",
                "sfr",
                "--episodes",
                "1",
                "--trials",
                "1",
                "--set",
                "frames=3",
            ]
        )
    printed = capsys.readouterr().out
    assert 'reference = "sfr"' in printed
    assert "knows all gains" in printed
    assert printed.splitlines()[0].endswith("--set frames=3")
