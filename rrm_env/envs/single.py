"""The Gymnasium environment of one cell."""

from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym
from gymnasium.error import ResetNeeded

from rrm_env.cell.report import Report
from rrm_env.cell.simulator import Simulator
from rrm_env.envs.batch import Batch
from rrm_env.envs.info import info_of, row_of
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Array, Bools, Floats, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import seeds_of
from rrm_env.tasks.base.task import picture_class

_PICTURES: WeakKeyDictionary[Batch, Any] = WeakKeyDictionary()  # so that a batch can still be pickled


class NoReportError(ResetNeeded, AttributeError):
    """There is no report before the first reset. Wrappers look for it with `hasattr`."""


class BatchShell:
    """What the single and the vector environment show of their batch."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        """The frozen scenario, with every override merged in."""
        return self._batch.scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of the observation's first columns, once it is reshaped to (rows, columns)."""
        return self._batch.observer.names

    @property
    def report(self) -> Report:
        """The scheduler state: what the base station knows before the next frame, in physical units."""
        if not self._batch.simulator.streams:
            raise NoReportError("call reset() before asking for the report")
        return self._batch.simulator.report(self._batch.layout.batched)

    def action_masks(self) -> Bools:
        """The users with data, for sb3-contrib: (K,) for action="user", and (N x K,) for "assignment"."""
        masks = self._batch.masks()
        return masks if self._batch.layout.batched else masks[0]

    def _first_seed(self: Any) -> int:
        """The seed of an environment that was never given one. As in Gymnasium, it is `np_random_seed`."""
        seed: int = self.np_random_seed
        return seed if seed >= 0 else int(self.np_random.integers(2**62))


class CellEnv(BatchShell, gym.Env[Singles, Any]):
    """Downlink scheduling in one OFDMA cell, or in several that interfere.

    A base station serves K users on N subchannels. In each frame (one TTI), the agent sees the users'
    channels and queues, and divides the subchannels, and in some scenarios the power, between them. Its task
    is to maximise the sum of the users' utilities. `env.unwrapped.scenario` holds every setting, and its
    `description` says what this scenario's users want.

    Actions
        `action=` chooses the mode, and each scenario has a default. Box actions lie in [-1, 1].

        weights      Box (K,)            Log priorities. The largest weight x rate is served first.
        shares       Box (K,)            Each user's part of the frame.
        assignment   MultiDiscrete (N,)  The user of each subchannel.
        user         Discrete (K)        The user to serve first. The rest of the frame goes by PF.
        allocation   Box (K N,)          Each user's part of each subchannel; (2 K N,) with power control.
        slices       Box (S,)            Each slice's part of the band. The S groups are the slices.
        split        Discrete            One of the scenario's listed ways to divide the band.
        power        Box (N,)            With several sites, a site's power on each subchannel.
        sleep        Discrete (4)        Send (0), hold the data back (1), sleep lightly (2) or deeply (3).
        association  MultiDiscrete (K,)  Each user stays (0), or goes to one of the strongest other cells.
        offsets      Box (1,)            A cell's individual offset for event A3, from -6 dB to 6 dB.

        In every mode, `step` also takes an `Allocation` in physical units, which lasts for one frame. An
        action or a `Split` lasts for `scenario.step_frames` frames, which the key `decision_frames` sets.
        The reward is then the mean over those frames. With slices, the observation has a row for each slice.
        Under action="sleep", it has one row for the cell, with its sleep state and the time to its deadlines.

    Observations
        A flat float32 Box in [-1, 1], which reshapes to one row for each user. `feature_names` names the
        columns, such as spectral efficiency, average throughput, queue length and head-of-line delay.
        `observation="full"` adds the SNR of every subchannel. `report` has the same state in physical units.
        `features=[...]` chooses the columns, and can add your own functions, which may leave [-1, 1].

    Reward
        The sum of the users' utilities in this frame, unless the scenario's `reward` says otherwise. A
        utility is a function of the user's rate, its average throughput, or its share of bits on time.
        With the table `energy`, the reward is less `energy.price` times the frame's energy.

    Several sites
        With `sites=7` or 19, as in MultiCell, each site has such a cell, and all send on the same band. The
        action and the observation hold those of each site in turn, and the reward is their sum. The report,
        an `Allocation` and the arrays of `info` have a leading axis of sites. Under action="power", a site
        observes one row for each subchannel. `rrm_env.parallel_env` gives each site an agent of its own.

        With network={"layout": "tr38901"}, as in Mobility, each of a site's three sectors takes the place of
        a site, and K counts the users of the whole network. Each cell has a UE slot for every user, which is
        active while it serves that user. Under action="association", there is one action and one row for each
        user of the network.

    Start and end
        `reset` drops the users anew, with empty queues. An episode is truncated after `scenario.frames`
        frames, and never terminates.

    Arguments
        scenario     A name from `rrm_env.SCENARIOS`, a TOML file or a `Scenario`.
        render_mode  None or "rgb_array".
        **overrides  Changes to the scenario, such as `users=20` or `cell={"power_w": 40.0}`.
                     `help(rrm_env.Scenario)` lists the keys. Also, `users` scales the groups in
                     proportion, `load` scales the arrival rates, and `traffic`, `utility` and `stay`
                     go to every group.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    _simulator: type[Simulator] = Simulator

    def __init__(self, scenario: ScenarioSource, render_mode: str | None = None, **overrides: Any) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._batch = Batch(load_scenario(scenario, **overrides), kind=self._simulator)
        self.action_space, self.observation_space = self._batch.action_space, self._batch.observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start an episode, and return its first observation and `info`.

        The seed alone decides the users' positions, channels and arrivals, so every policy meets the same
        episode. Without a seed, the last seed's next episode starts.

        `options` fixes `users`, `load` or `snr_db` for this episode, in place of what `randomize` would draw.
        Where either is used, `info` holds all three. Otherwise it is empty.
        """
        (seed,) = seeds_of(seed, 1)
        super().reset(seed=None if seed is None else int(seed))
        self._batch.reset(
            [self._first_seed() if seed is None and not self._batch.simulator.streams else seed], [options]
        )
        return self._batch.observations.flatten(), self._batch.reset_infos()[0]

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Play an action of `action_space`, or an `Allocation`.

        Returns the observation, the reward, `terminated` (always False), `truncated` and `info`, which holds:

            utility        (K,) what each user earned
            served_bits    (K,) bits delivered
            arrived_bits   (K,) bits that arrived for this frame
            dropped_bits   (K,) bits lost to a full buffer, a deadline, HARQ or the end of a session
            backlog_bits   (K,) bits left in the buffer; inf for a full buffer
            power_w        the frame's mean transmit power in watts
            penalty        only with a `penalty` function: what it subtracted from the reward
            cost           only with the key `cost`: the constraint cost, for constrained RL
            energy         only with the table `energy`: the step's, in relative power x milliseconds
            frames         only with `decision_frames`: the frames that the step played
            metrics        only in the last frame: the episode's throughput, fairness, delay and loss

        With S sites, the arrays are (S, K) and `power_w` is the mean over the sites. `info` then also holds:

            site_reward          (S,) each site's part of the reward
            subchannel_power_w   (S, N) the watts that were sent
            sinr                 (S, N) the linear SINR of each transmission; 0 on an idle subchannel
            serving              (S, K) in the layout "tr38901": whether each cell now serves each user
            handovers, failures  (S,) with the table `handover`: the step's, out of each cell

        A malformed action or an infeasible allocation raises a ValueError, and changes nothing.
        """
        batch = self._batch
        batch.step(action)
        per_user, reward, power_w = batch.results
        info = info_of(per_user[0].copy(), power_w.item())
        if batch.has_extra_info:
            info |= row_of(batch.extra_info(), 0)
        if not batch.frames_left:
            info["metrics"] = row_of(batch.metrics(), 0)
        return batch.observations.flatten(), reward.item(), False, not batch.frames_left, info

    def user_metrics(self) -> dict[str, Floats]:
        """Each user's `throughput_bps`, `delay_mean_s`, `loss` and `satisfied` in the episode so far.

        Each is (K,), or (S, K) where each site has its own users. NaN stands for nothing to measure.
        """
        return row_of(self._batch.user_metrics(), 0)

    def render(self) -> Any:
        """With render_mode="rgb_array", a (480, 720, 3) uint8 picture of the last frame."""
        return picture_of(self._batch, self.render_mode)

    def close(self) -> None:
        """Release what the simulator holds. Only ns-3 holds anything: its process."""
        self._batch.simulator.close()


def picture_of(batch: Batch, render_mode: str | None) -> Array | None:
    """What `render` returns for a batch of one environment."""
    if render_mode is None:
        gym.logger.warn("render() draws nothing unless the environment is made with render_mode='rgb_array'")
        return None
    return pictures_of(batch)[0]


def pictures_of(batch: Batch) -> list[Array]:
    """The last frame of each environment of a batch, as a (480, 720, 3) uint8 image."""
    simulator, scenario = batch.simulator, batch.scenario
    if not simulator.streams:
        raise ResetNeeded("call reset() before render()")
    if batch not in _PICTURES:
        _PICTURES[batch] = picture_class(scenario)(scenario)
    picture, title = _PICTURES[batch], f"{scenario.name}, frame {simulator.cells['frame'][0]}"
    return [picture.draw(picture.snapshot(simulator, env), title) for env in range(batch.layout.envs)]


def checked_render_mode(mode: str | None) -> str | None:
    """The mode, if the environments have it."""
    if mode not in (None, *CellEnv.metadata["render_modes"]):
        raise ValueError(unknown("render_mode", mode, CellEnv.metadata["render_modes"]))
    return mode
