"""Records an expert's episodes, as an .npz and as a Minari dataset."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from rrm_env import baselines, seeds
from rrm_env.baselines.policy import Policy
from rrm_env.envs.batch import Batch
from rrm_env.envs.single import CellEnv
from rrm_env.files import read_arrays, write_arrays
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.loader import ScenarioSource, describe, load_scenario

FORMAT = 1
MAX_BYTES = 4 * 2**30


def record(
    scenario: ScenarioSource,
    out: str | os.PathLike[str],
    *,
    policy: str | Policy | None = None,
    policy_name: str | None = None,
    episodes: int = 10,
    seed: int = 0,
    minari_id: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Write a policy's episodes, by default the reference's, and return what `load_demonstrations` would.

    The policy drives through `act`, so the actions replay exactly. The episodes come from the training
    seeds, and are never those of a benchmark. `minari_id`, such as "rrm/deadline-v0", also makes a dataset.
    """
    path, chosen = Path(out), load_scenario(scenario, **overrides)
    if path.exists():
        raise ValueError(f"{path} already exists; remove it, or record to another file")
    if minari_id is not None:
        _check_minari(minari_id)
    name = chosen.reference if policy is None else policy
    expert = baselines.make(name, chosen) if isinstance(name, str) else name
    batch, first = Batch(chosen, episodes), seeds.for_training(seed)
    if (chosen.steps + 1) * (
        batch.observations.nbytes + 8 * batch.agents.cells * batch.mode.size
    ) > MAX_BYTES:
        raise ValueError(
            f"{episodes} episodes would take over {MAX_BYTES // 2**30} GiB; record fewer at a time"
        )
    path.parent.mkdir(parents=True, exist_ok=True)

    batch.reset(range(first, first + episodes))
    expert.reset(range(first, first + episodes))
    observations, actions, rewards, costs = [batch.env_observations()], [], [], []
    for step in range(chosen.steps):
        of_sites = expert.action(chosen, batch.simulator.report(batched=True))
        actions.append(of_sites.reshape(episodes, *batch.action_space.shape or ()))
        batch.step(actions[-1])
        observations.append(batch.env_observations())
        rewards.append(batch.results.reward.copy())
        if chosen.cost is not None:
            costs.append(batch.extra_info()["cost"])
        if progress:
            progress(step + 1, chosen.steps)
    arrays = {
        "format": FORMAT,
        "observations": np.stack(observations, axis=1),
        "actions": np.stack(actions, axis=1),
        "rewards": np.stack(rewards, axis=1),
        "seeds": np.arange(first, first + episodes),
        "features": batch.observer.names,
        "policy": policy_name or (name if isinstance(name, str) else type(name).__name__),
        "scenario": json.dumps(describe(chosen)),
    }
    if costs:
        arrays["costs"] = np.stack(costs, axis=1)
    data = _parsed({key: np.asarray(value) for key, value in arrays.items()})
    write_arrays(path, arrays)
    if minari_id is not None:
        _to_minari(minari_id, batch, data)
    return data


def load_demonstrations(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A recording of E episodes of T steps.

    observations (E, T + 1, D), actions (E, T, A), rewards (E, T), seeds (E,); and the `features`, the
    `policy`'s name, the `scenario` as a dict and the `format`. A scenario with a `cost` adds costs (E, T).
    """
    arrays = read_arrays(Path(path), 2 * MAX_BYTES)
    if "format" not in arrays or arrays["format"].tolist() != FORMAT:
        raise ValueError(f"{path} is not a recording of format {FORMAT}, which is what this rrm-env reads")
    return _parsed(arrays)


def _parsed(arrays: dict[str, Array]) -> dict[str, Any]:
    text = {key: arrays[key].tolist() for key in ("format", "features", "policy")}
    return {**arrays, **text, "scenario": json.loads(arrays["scenario"].item())}


def _check_minari(dataset_id: str) -> None:
    import minari
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(f"{dataset_id!r} is not a Minari id, which looks like rrm/deadline-v0") from None
    if dataset_id in minari.list_local_datasets():
        raise ValueError(f"the Minari dataset {dataset_id} already exists; use another id")


def _to_minari(dataset_id: str, batch: Batch, data: dict[str, Any]) -> None:
    import warnings

    import minari
    from minari.data_collector import EpisodeBuffer

    last = (np.arange(batch.scenario.steps) == batch.scenario.steps - 1).tolist()
    buffers = [
        EpisodeBuffer(
            id=index,
            seed=int(seed),
            observations=data["observations"][index],
            actions=data["actions"][index],
            rewards=data["rewards"][index].tolist(),
            terminations=[False] * len(last),
            truncations=last,
            # Minari keeps an info for the reset too.
            infos={"cost": np.append(0.0, data["costs"][index])} if "costs" in data else None,
        )
        for index, seed in enumerate(data["seeds"])
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the author and the links that we cannot know
        minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=_spec(data["scenario"], batch.scenario.steps),
            observation_space=batch.observation_space,
            action_space=batch.action_space,
            algorithm_name=data["policy"],
            description=f"rrm-env recording, format {FORMAT}, of {json.dumps(data['scenario'])}",
        )


def _spec(described: dict[str, Any], steps: int) -> EnvSpec | None:
    """How to make the environment again. None if its description only names a Python function or a log."""
    try:
        CellEnv(described)
    except (ValueError, OSError):
        return None
    name = re.sub(r"\W", "_", described["name"])
    return EnvSpec(
        f"rrm_env/{name}",
        "rrm_env:CellEnv",
        kwargs={"scenario": described},
        max_episode_steps=steps,  # d3rlpy needs it
        order_enforce=False,
        disable_env_checker=True,
    )
