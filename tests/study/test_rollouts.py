"""`study.rollout` against a plain loop, and its figure."""

import numpy as np
import pytest
from gymnasium import Wrapper, wrappers
from matplotlib.colors import to_rgba
from own import EVERYTHING
from stable_baselines3.common.vec_env import DummyVecEnv
from toys import assert_same, expert, make, play

from rrm_env import Allocation, Split
from rrm_env.study import Agent, bench, rollout


@pytest.mark.parametrize(("name", "overrides"), [("Churn", {"frames": 300}), ("Deadline", EVERYTHING)])
def test_it_holds_what_a_plain_loop_sees(name, overrides):
    env, allocations = make(name, **overrides), []

    def decide(env, policy=expert("pf", env)):  # noqa: B008
        allocations.append(policy(env))
        return allocations[-1]

    record = play(env, decide, seed=3, watch=["queue", "delay", "active"])
    episode = rollout(name, "pf", seed=3, **overrides)
    for key in ("queue", "delay", "active", "utility", "reward", "arrived_bits", "dropped_bits", "metrics"):
        assert_same(getattr(episode, key), record[key])
    np.testing.assert_allclose(episode.rate * env.scenario.cell.frame_s, record["served_bits"])
    np.testing.assert_allclose(episode.power_w.sum(axis=1), record["power_w"])
    np.testing.assert_allclose(episode.allocation, [one.share for one in allocations], atol=1e-6)
    assert episode.group.tolist() == [group.name for group in env.scenario.groups for _ in range(group.users)]


@pytest.mark.parametrize("policy", ["random", Agent(np.negative, wrap=wrappers.NormalizeObservation)])
def test_its_mean_reward_is_the_benchmarks(policy):
    small = {"frames": 20, "features": ["rate"], "action": "weights"}
    (row,) = bench("TimeSharing", policy, episodes=1, seed=5, bound=False, quiet=True, **small)
    assert rollout("TimeSharing", policy, seed=5, **small).reward.mean() == pytest.approx(row.mean)


def test_the_figure_shows_each_groups_throughput_and_who_held_the_grid(tmp_path):
    def video_on_the_lowest_subchannel(report):
        share = np.zeros_like(report.rate)
        share[video[0], 0] = 1
        return Allocation(share)

    video = [k for k, group in enumerate(make("Deadline").scenario.members) if group.name == "video"]
    episode = rollout("Deadline", video_on_the_lowest_subchannel, frames=50)
    figure = episode.plot(tmp_path / "episode.png")
    grid, throughput, *others = figure.axes
    assert (tmp_path / "episode.png").stat().st_size > 10_000
    assert [text.get_text() for text in figure.legends[0].get_texts()][1] == "video"
    assert "kbit/s" in throughput.get_ylabel()
    np.testing.assert_allclose(throughput.lines[1].get_ydata(), episode.rate[:, video].mean(axis=1) / 1e3)
    colours = grid.images[0].to_rgba(grid.images[0].get_array())
    assert tuple(colours[0, 0]) == to_rgba(throughput.lines[1].get_color())
    assert tuple(colours[-1, 0]) == to_rgba("white")
    assert len(others) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("overrides", [{"frames": 1}, {"users": 1}, {"users": 3, "frames": 1100}, {}])
def test_full_buffers_have_no_panels_for_delay_and_drops(overrides, tmp_path):
    assert len(rollout("TimeSharing", "pf", **overrides).plot(tmp_path / "episode.png").axes) == 3


def test_a_rollout_ends_with_its_episode_although_a_wrapper_steps_in_the_next_reset():
    class WarmUp(Wrapper):
        def reset(self, **keywords):
            self.env.reset(**keywords)
            return self.env.step(np.zeros(16))[0], {}

    agent = Agent(lambda _: np.zeros(16), wrap=lambda env: DummyVecEnv([lambda: WarmUp(env)]))
    assert rollout("Deadline", agent, frames=20).reward.shape == (20,)


def test_the_borders_between_slices_are_drawn_where_the_split_puts_them():
    episode = rollout("Slicing", lambda report: Split([0.2, 0.48, 0.32]), frames=30)
    np.testing.assert_allclose(episode.split, [[0.2, 0.48, 0.32]] * 30)
    borders = [patch.get_data().values for patch in episode.plot().axes[0].patches]
    np.testing.assert_allclose(borders, [[4.5] * 30, [16.5] * 30])
