"""The loop that a user would write to play one episode, for each kind of environment that wrappers give.

Each takes a step whenever it is advanced, and stops when the environment says that the episode is over.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from rrm_env.agents.models.checks import layers_of

# Gives the actions for a batch of observations. It is also given a function for their action masks, and a
# key: calls with the same key share the model's recurrent state.
Decide = Callable[[Any, Callable[[], Any], str], Any]
Loop = Callable[[Any, int, Decide], Iterator[None]]


def loop_for(env: Any) -> Loop:
    """The loop that suits an environment's interface."""
    if isinstance(env, VectorEnv):
        return _gymnasium_vector
    if hasattr(type(env), "step_wait"):
        return _stable_baselines
    if hasattr(type(env), "agent_iter"):
        return _agents_in_turn
    return _agents_together if callable(env.observation_space) else _single


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation space and the action space of one of an environment's agents."""
    if callable(env.observation_space):
        return env.observation_space(env.possible_agents[0]), env.action_space(env.possible_agents[0])
    return env.observation_space, env.action_space


def _single(env: Any, seed: int, decide: Decide) -> Iterator[None]:
    observation, ended = env.reset(seed=seed)[0], False
    while not ended:
        actions = decide(
            _stacked([observation]), lambda: _stacked([env.get_wrapper_attr("action_masks")()]), ""
        )
        observation, _, terminated, truncated, _ = env.step(actions[0])
        ended = terminated or truncated
        yield


def _stable_baselines(env: Any, seed: int, decide: Decide) -> Iterator[None]:
    inner = next((layer for layer in layers_of(env) if isinstance(layer, VectorEnv)), None)
    if inner is None:
        env.seed(seed)
        observations, masks = env.reset(), lambda: np.stack(env.env_method("action_masks"))
    else:  # SuperSuit's adapter has no working `seed`, and passes none to the vector environment inside.
        vars(inner)["reset"] = partial(inner.reset, seed=seed)
        try:
            observations, masks = env.reset(), partial(_masks_of_sites, env, env.num_envs)
        finally:
            del vars(inner)["reset"]
    ended = False
    while not ended:
        observations, _, ends, _ = env.step(np.asarray(decide(observations, masks, "")))
        ended = ends[0]
        yield


def _gymnasium_vector(env: Any, seed: int, decide: Decide) -> Iterator[None]:
    observations, ended = env.reset(seed=seed)[0], False
    while not ended:
        actions = decide(observations, partial(_masks_of_sites, env, env.num_envs), "")
        observations, _, terminated, truncated, _ = env.step(np.asarray(actions))
        ended = terminated[0] or truncated[0]
        yield


def _agents_together(env: Any, seed: int, decide: Decide) -> Iterator[None]:
    observations = env.reset(seed=seed)[0]
    while agents := list(env.agents):
        seen = _stacked([observations[agent] for agent in agents])
        actions = decide(seen, partial(_masks_of_sites, env, len(agents)), "")
        observations = env.step(dict(zip(agents, actions, strict=True)))[0]
        yield


def _agents_in_turn(env: Any, seed: int, decide: Decide) -> Iterator[None]:
    def masks() -> Any:
        return _masks_of_sites(env, len(env.possible_agents))[
            [env.possible_agents.index(env.agent_selection)]
        ]

    env.reset(seed=seed)
    for agent in env.agent_iter():
        observation, _, terminated, truncated, _ = env.last()
        env.step(None if terminated or truncated else decide(_stacked([observation]), masks, agent)[0])
        yield


def _masks_of_sites(env: Any, count: int) -> Any:
    """A row for each site. Further copies of the network, which are not scored, repeat those rows."""
    network = layers_of(env)[-1]
    masks = network.action_masks().reshape(
        len(getattr(network, "possible_agents", ())) or network.scenario.cells, -1
    )
    return np.resize(masks, (count, masks.shape[1]))


def _stacked(values: list[Any]) -> Any:
    if isinstance(values[0], Mapping):
        return {key: _stacked([one[key] for one in values]) for key in values[0]}
    return np.stack(values)
