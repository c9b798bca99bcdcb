"""`rollout`: one episode of one policy, as arrays over time."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array, Bools, Floats, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import for_testing
from rrm_env.study.execution.units import play, seeded
from rrm_env.study.policies import candidate

_MAX_BYTES = 4 * 2**30
_OF_EACH_SITE = (
    "allocation",
    "power_w",
    "active",
    "queue",
    "delay",
    "rate",
    "arrived_bits",
    "dropped_bits",
    "utility",
    "split",
    "energy",
)


@dataclass(frozen=True, eq=False)
class Rollout:
    """One episode of T frames, K users and N subchannels. `plot` draws it.

    With several sites, `split`, `energy` and the arrays from `allocation` to `utility` have a second axis,
    of sites. In the layout 'tr38901' it is of sectors, and a user is `active` only in its serving cell.

    Attributes:
        scenario, policy, seed: What was played. `policy` is its name.
        group: (K,) the name of each user's group.
        time_s: (T,) the start of each frame, in seconds.
        allocation: (T, K, N) the part of each frame in which user k held subchannel n.
        power_w: (T, N) the mean transmit power on each subchannel, in watts.
        active: (T, K) whether a user was in each UE slot.
        queue: (T, K) the bits that could be sent at the start of each frame; inf for a full buffer.
        delay: (T, K) the head-of-line delay at the start of each frame, in seconds.
        rate: (T, K) the bit/s delivered in each frame.
        arrived_bits, dropped_bits: (T, K) as in `info`.
        utility: (T, K) what each user earned.
        reward: (T,) the scenario's reward. Its mean is the episode's in `bench`.
        split: (T, S) each slice's fraction of the band. Without slices, it is (T, 0).
        energy: (T,) the energy of each frame. It is empty unless the scenario has the table `energy`.
        metrics: The episode's throughput, fairness, delay and loss, as in the last `info`.
    """

    scenario: Scenario = field(repr=False)
    policy: str
    seed: int
    group: Array = field(repr=False)
    time_s: Floats = field(repr=False)
    allocation: Singles = field(repr=False)
    power_w: Floats = field(repr=False)
    active: Bools = field(repr=False)
    queue: Floats = field(repr=False)
    delay: Floats = field(repr=False)
    rate: Floats = field(repr=False)
    arrived_bits: Floats = field(repr=False)
    dropped_bits: Floats = field(repr=False)
    utility: Floats = field(repr=False)
    reward: Floats = field(repr=False)
    metrics: dict[str, float]
    split: Floats = field(repr=False)
    energy: Floats = field(default_factory=lambda: np.zeros(0), repr=False)

    def plot(self, out: str | os.PathLike[str] | None = None, site: int = 0) -> Any:
        """A matplotlib figure of the resource grid, throughput, delay, drops and utility over time, by group.

        With `out`, it is also saved to that file, in the format of its suffix. Of several sites, it shows
        one, and in the layout 'tr38901' `site` is the number of a cell.
        """
        from rrm_env.study.report.timeline import timeline

        if site not in range(sites := self.scenario.cells):
            raise ValueError(f"site must be from 0 to {sites - 1}, not {site!r}")
        if sites == 1:
            figure = timeline(self)
        else:
            of_site = {
                name: getattr(self, name)[:, site] for name in _OF_EACH_SITE if getattr(self, name).size
            }
            figure = timeline(
                replace(self, **of_site), f", {'cell' if self.scenario.sectorised else 'site'} {site}"
            )
        if out is not None:
            figure.savefig(out, dpi=150)
        return figure


def rollout(scenario: ScenarioSource, policy: Any, seed: int = 0, **overrides: Any) -> Rollout:
    """Play the episode of `env.reset(seed=seed)`, and keep every frame.

    `policy` is anything that `bench` takes. Other keywords override the scenario.
    """
    loaded, chosen = load_scenario(scenario, **overrides), candidate(policy)
    for_testing(seed, 1)
    if 8 * loaded.frames * loaded.cells * loaded.users * (loaded.cell.subchannels + 16) > _MAX_BYTES:
        raise ValueError(f"the episode would take over {_MAX_BYTES // 2**30} GiB; keep fewer with frames=...")
    states: list[dict[str, Array]] = []
    outcomes: list[dict[str, Any]] = []

    def watch(batch: Batch) -> None:
        if states:
            outcomes.append(_outcome(batch))
        report = batch.simulator.report(batched=False)
        states.append({"active": report.active, "queue": report.queue, "delay": report.delay})

    with seeded(seed):
        player = chosen.builder.open()(loaded)
    episodes = play(loaded, player, [seed], watch)
    return Rollout(
        scenario=loaded,
        policy=chosen.label,
        seed=seed,
        group=np.array([group.name for group in loaded.members]),
        time_s=np.arange(loaded.frames, dtype=np.float64) * loaded.cell.frame_s,
        metrics={name: values.item() for name, values in episodes.metrics.items()},
        **_over_time(states[:-1]),
        **_over_time(outcomes),
    )


def _outcome(batch: Batch) -> dict[str, Any]:
    info, cell = batch.frame_info(), batch.scenario.cell
    share, power = batch.simulator.grants
    own, split, meter = batch.layout.first_env, batch.controller.band_parts(), batch.simulator.meter
    return {
        "allocation": share[own].astype(np.float32),
        "power_w": (share * (power if power.size else cell.equal_power_w)).sum(axis=1)[own],
        "rate": info["served_bits"][own] / cell.frame_s,
        "reward": batch.simulator.results.reward.sum(),
        "split": split[own] if split.size else split[0],
        **({"energy": meter.counts["frame"][own].copy()} if meter else {}),
        **{name: info[name][own] for name in ("arrived_bits", "dropped_bits", "utility")},
    }


def _over_time(frames: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.array([frame[name] for frame in frames]) for name in frames[0]}
