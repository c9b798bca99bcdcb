"""Tunes the baselines' parameters for a scenario, on validation seeds, and picks its reference."""

import itertools
import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
import tomli_w

from rrm_env import baselines, seeds
from rrm_env.baselines.registry import policy_class
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import run_episodes
from rrm_env.study.execution.workers import checked_jobs

EPISODES = 16  # of each trial
_FINALISTS = 3
_TRIALS_PER_PARAMETER = 20
_LOG_STEP = 0.7  # the search's first standard deviation for a bias, and for the logarithm of a scale
# The parameters that have a value for each group, with their limits and first standard deviations
_BY_GROUP = {"bias": ((-30, 30), _LOG_STEP), "reserve": ((0, 10), 0.1)}
_CONFIRMATION = 8  # the result is evaluated on this many times a trial's episodes, which the search never saw


@dataclass(frozen=True)
class Tuned:
    """One baseline's best parameters, and its mean reward a frame on episodes that the search never saw."""

    name: str
    parameters: dict[str, Any]
    reward: float
    default_reward: float
    advantage: str | None = None  # what it may do that an agent of the scenario may not


class _Axis(NamedTuple):
    key: str
    group: str | None  # for a bias or a reserve
    start: float
    bounds: tuple[float, float]
    logarithmic: bool
    step: float


def tune(
    scenario: Scenario,
    names: Sequence[str] | None = None,
    *,
    episodes: int = EPISODES,
    trials: int | None = None,
    keep: bool = False,
    jobs: int = 1,
    progress: Callable[[Tuned], None] | None = None,
) -> list[Tuned]:
    """Each baseline that has parameters to tune, best first.

    CMA-ES tries about `trials` settings of each, by default 20 for each parameter, and twice as many more of
    the three that did best. A result is kept only if it also does better on fresh episodes. With `keep`, the
    baselines that are not named are ranked too, with the parameters that the scenario gives them.
    """
    from joblib import Parallel, delayed

    jobs = checked_jobs(jobs)
    if trials is not None and trials < 1:
        raise ValueError(f"trials must be at least 1, not {trials}")
    plain = scenario.model_copy(update={"baselines": {}})
    tunable = [name for name in baselines.names(plain) if policy_class(name).tunable]
    chosen = list(names or tunable)
    for name in chosen:
        baselines.make(name, plain)
    kept = [name for name in tunable if keep and name not in chosen]
    evaluated = (
        delayed(_evaluated)(plain, name, scenario.baselines.get(name, {}), episodes) for name in kept
    )
    results: dict[str, Tuned] = {result.name: result for result in Parallel(jobs)(evaluated)}
    for _ in range(2):
        searches = (delayed(_tune_one)(plain, name, results.get(name), episodes, trials) for name in chosen)
        for result in Parallel(jobs, return_as="generator")(searches):
            results[result.name] = result
            if progress:
                progress(result)
        ranked = sorted(results.values(), key=lambda result: -result.reward)
        fair = [one for one in ranked if _advantage(plain, one.name) is None]
        others = [replace(one, advantage=_advantage(plain, one.name)) for one in ranked if one not in fair]
        chosen = [one.name for one in (*fair[:_FINALISTS], *others[:1]) if one.name not in kept]
    return [*fair, *others]


def with_tuned_baselines(scenario: Scenario, names: Sequence[str] | None, jobs: int) -> Scenario:
    """The scenario with its reference and the named baselines tuned, or all of them if `names` is None.

    A baseline keeps the scenario's own parameters unless the search, which starts afresh, finds better ones.
    """
    wanted = [
        name for name in baselines.names(scenario) if names is None or name in (*names, scenario.reference)
    ]
    tunable = [name for name in wanted if policy_class(name).tunable]
    found = {
        one.name: one.parameters
        for one in (tune(scenario, tunable, jobs=jobs) if tunable else ())
        if one.reward > _reward(scenario, one.name, {}, _ranking_seeds(EPISODES))
    }
    return scenario.model_copy(update={"baselines": scenario.baselines | found})


def _advantage(scenario: Scenario, name: str) -> str | None:
    """What a baseline may do that an agent may not. With any such advantage, it is never the reference."""
    if scenario.step_frames > 1 and policy_class(name).every_frame:
        return "decides in every frame"
    return "knows all gains" if policy_class(name).knows_all_gains else None


def as_toml(results: Sequence[Tuned], command: str) -> str:
    """The `reference` and `baselines` of a scenario file, with how they were found."""
    rewards = [
        f"#   {one.name:14}{one.reward:10.4f}{one.default_reward:10.4f}"
        + (f"  {one.advantage}" if one.advantage else "")
        for one in results
    ]
    header = [f"# Written by: {command}", "# Mean reward a frame on validation seeds, tuned and by default:"]
    data: dict[str, Any] = {} if results[0].advantage else {"reference": results[0].name}
    data["baselines"] = {one.name: one.parameters for one in results}
    return "\n".join([*header, *rewards, "", tomli_w.dumps(data)])


def _reward(scenario: Scenario, name: str, parameters: dict[str, Any], episode_seeds: range) -> float:
    policy = baselines.make(name, scenario, **parameters)
    return float(run_episodes(scenario, policy, episode_seeds).reward.mean())


def _evaluated(scenario: Scenario, name: str, parameters: dict[str, Any], episodes: int) -> Tuned:
    """The rewards with these parameters and with the defaults, on the episodes that rank the baselines."""
    default = _reward(scenario, name, {}, _ranking_seeds(episodes))
    reward = _reward(scenario, name, parameters, _ranking_seeds(episodes)) if parameters else default
    return Tuned(name, parameters, reward, default)


def _ranking_seeds(episodes: int) -> range:
    return seeds.for_validation(_CONFIRMATION * episodes)


def _tune_one(
    scenario: Scenario, name: str, earlier: Tuned | None, episodes: int, trials: int | None
) -> Tuned:
    """One search for each combination of the listed values, or one more from an `earlier` result."""
    best = earlier or _evaluated(scenario, name, {}, episodes)
    listed, length = _listed(scenario, name), 1 if earlier is None else 2
    axes = _axes(scenario, name, earlier, listed)
    for chosen in _choices(listed, earlier):
        searched = _search(scenario, name, chosen, axes, length, episodes, trials) if axes else {}
        if parameters := chosen | searched:
            reward = _reward(scenario, name, parameters, _ranking_seeds(episodes))
            if reward > best.reward:
                best = Tuned(name, parameters, reward, best.default_reward)
    return best


def _search(
    scenario: Scenario,
    name: str,
    chosen: dict[str, Any],
    axes: Sequence[_Axis],
    length: int,
    episodes: int,
    trials: int | None,
) -> dict[str, Any]:
    """The settings that CMA-ES finds. With a `length` of 2, it is twice as long, with steps half as large.

    The settings of one generation meet the same episodes, so that chance hardly affects their ranks. Each
    generation has new ones, so that the search cannot fit itself to a few.
    """
    from cmaes import CMA

    def loss(point: Floats, episode_seeds: range) -> float:
        """Ties, as beyond a parameter's limits, go to the point that is nearer to the start."""
        reward = _reward(scenario, name, chosen | _parameters(axes, point), episode_seeds)
        return -reward + 1e-12 * abs(reward) * float(point @ point)

    search, means = CMA(np.zeros(len(axes)), sigma=1 / length, seed=length), []
    budget = length * (trials or _TRIALS_PER_PARAMETER * len(axes))
    for generation in range(math.ceil(budget / search.population_size)):
        shared = seeds.for_validation(episodes, first=(_CONFIRMATION + 2 * generation + length) * episodes)
        points = [search.ask() for _ in range(search.population_size)]
        search.tell([(point, loss(point, shared)) for point in points])
        means.append(search.mean.copy())
    return _parameters(axes, np.mean(means[len(means) * 3 // 4 :], axis=0))  # averaging takes out some noise


def _listed(scenario: Scenario, name: str) -> dict[str, tuple[Any, ...]]:
    """The values of each tunable parameter that is a `Literal`."""
    policy = policy_class(name)
    types = {key: policy.Parameters.model_fields[key].annotation for key in policy.tunable_in(scenario)}
    return {key: get_args(one) for key, one in types.items() if get_origin(one) is Literal}


def _choices(listed: dict[str, tuple[Any, ...]], earlier: Tuned | None) -> list[dict[str, Any]]:
    """Every combination of the listed values, or only that of an earlier result."""
    if earlier is not None:
        return [{key: value for key, value in earlier.parameters.items() if key in listed}]
    return [dict(zip(listed, values, strict=True)) for values in itertools.product(*listed.values())]


def _axes(scenario: Scenario, name: str, earlier: Tuned | None, listed: Container[str]) -> list[_Axis]:
    """The directions of the search, which starts from an earlier result or from the defaults."""
    policy, axes = policy_class(name), []
    starts = policy.Parameters(**earlier.parameters if earlier else {}).model_dump()
    for key in policy.tunable_in(scenario):
        if key in listed:
            continue
        if key in _BY_GROUP and isinstance(starts[key], dict):
            limits, step = _BY_GROUP[key]
            # Only the differences of biases count, so the last group's stays at 0.
            groups = [group.name for group, _ in (scenario.spans[:-1] if key == "bias" else scenario.spans)]
            axes += [_Axis(key, one, starts[key].get(one, 0.0), limits, False, step) for one in groups]
            continue
        field = policy.Parameters.model_fields[key]
        low, high = (next(getattr(m, end) for m in field.metadata if hasattr(m, end)) for end in ("ge", "le"))
        if low > 0:
            bounds = math.log(low), math.log(high)
            axes.append(_Axis(key, None, math.log(starts[key]), bounds, True, _LOG_STEP))
        else:
            step = min(abs(starts[key]) / 2 or 0.5, (high - low) / 4)
            axes.append(_Axis(key, None, starts[key], (low, high), False, step))
    return axes


def _parameters(axes: Sequence[_Axis], point: Floats) -> dict[str, Any]:
    """The settings at a point of the search, which counts steps from the start."""
    parameters: dict[str, Any] = {}
    for axis, x in zip(axes, point, strict=True):
        x = min(max(axis.start + axis.step * x, axis.bounds[0]), axis.bounds[1])
        value = float(f"{math.exp(x):.3g}") if axis.logarithmic else round(float(x), 3)
        if axis.group is None:
            parameters[axis.key] = value
        else:
            parameters.setdefault(axis.key, {})[axis.group] = value
    return parameters
