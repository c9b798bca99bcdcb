"""The shared networks as Stable-Baselines3 policies, and the same access to those and to `MlpPolicy`.

Saved models name the classes of this module by their import path, so it must not move.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import Actor as SACActor
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from rrm_env.agents.networks.shared import Actor, Critic, Reader, mask_columns
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.baselines.access import scenario_of
from rrm_env.cell.layout import agents_of
from rrm_env.envs.interface import Interface
from rrm_env.tasks.base.task import action_mode


def policy_kwargs(env: Any, **network: Any) -> dict[str, Any]:
    """The `policy_kwargs` of `SharedPolicy` and `SharedSACPolicy`. Keywords: a recipe's `network`."""
    scenario = scenario_of(env)
    if action_mode(scenario).outputs is None:
        raise ValueError(f"the shared network is for users; for action='{scenario.action}', use MlpPolicy")
    if agents_of(scenario) > 1:
        raise ValueError(
            "the shared network is for one site's observation; for several sites, use `rrm train`, or "
            "rrm_env.agents.make_training_env with Stable-Baselines3's MlpPolicy"
        )
    return {
        "interface": Interface.of(scenario).model_dump(),
        "network": Architecture(**network).model_dump(),
    }


class _RawObservations(FlattenExtractor):
    """Refuses observations that were normalised, because the networks multiply by some columns as masks."""

    def __init__(self, observation_space: spaces.Space[Any], interface: dict[str, Any]) -> None:
        super().__init__(observation_space)
        self._masks, self._users = mask_columns(Interface(**interface)), interface["users"]

    def forward(self, observations: Tensor) -> Tensor:
        if self._masks and not observations.is_meta:
            masks = observations.reshape(len(observations), self._users, -1)[..., list(self._masks.values())]
            if ((masks != 0) & (masks != 1)).any():
                raise ValueError(
                    f"the shared network needs raw observations, in which {' and '.join(self._masks)} stay "
                    "0 or 1; use VecNormalize(env, norm_obs=False), which normalises only the rewards"
                )
        return observations


def _keywords(interface: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a shared policy's Stable-Baselines3 base."""
    if given.get("use_sde"):
        raise ValueError(
            "the shared network has no gSDE, whose noise is not shared between users; set use_sde=False"
        )
    if given.get("features_extractor_class", FlattenExtractor) in (FlattenExtractor, _RawObservations):
        given = given | {
            "features_extractor_class": _RawObservations,
            "features_extractor_kwargs": {"interface": interface},
        }
    return {"log_std_init": -1.0, **given}


class _ActorCritic(nn.Module):
    """Stands in for Stable-Baselines3's `MlpExtractor`; its latents are already the action and the value."""

    def __init__(self, interface: Interface, network: Architecture) -> None:
        super().__init__()
        reader = Reader(interface, network.ranked)
        self.policy_net, self.value_net = Actor(reader, interface, network), Critic(reader, network)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.policy_net(observations), self.value_net(observations)

    def forward_actor(self, observations: Tensor) -> Any:
        return self.policy_net(observations)

    def forward_critic(self, observations: Tensor) -> Any:
        return self.value_net(observations)


class SharedPolicy(ActorCriticPolicy):
    """For PPO and A2C: `PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env))`.

    Its parameters, the one deviation of all actions included, load for any number of users.
    """

    def __init__(self, *args: Any, interface: dict[str, Any], network: dict[str, Any], **kwargs: Any) -> None:
        self._shape = {"interface": interface, "network": network}
        super().__init__(*args, **_keywords(interface, kwargs))

    def _build(self, lr_schedule: Schedule) -> None:
        extractor: Any = _ActorCritic(
            Interface(**self._shape["interface"]), Architecture(**self._shape["network"])
        )
        identity: Any = nn.Identity()
        self.mlp_extractor, self.action_net, self.value_net = extractor, identity, identity
        if isinstance(self.action_space, spaces.Box):
            self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


class _Deviation(nn.Module):
    def __init__(self, start: float) -> None:
        super().__init__()
        self.log_std = nn.Parameter(torch.full((1,), start))

    def forward(self, means: Tensor) -> Tensor:
        return self.log_std.expand_as(means)


class _QNetwork(nn.Module):
    """Stable-Baselines3 hands a Q-network the observation and the action joined."""

    def __init__(self, critic: Critic, actions: int) -> None:
        super().__init__()
        self.critic, self._actions = critic, actions

    def forward(self, joined: Tensor) -> Any:
        return self.critic(joined[:, : -self._actions], joined[:, -self._actions :])


class SharedSACPolicy(SACPolicy):
    """For SAC: `SAC(SharedSACPolicy, env, policy_kwargs=policy_kwargs(env))`."""

    def __init__(self, *args: Any, interface: dict[str, Any], network: dict[str, Any], **kwargs: Any) -> None:
        self._shape = {"interface": interface, "network": network}
        self._interface, self._network = Interface(**interface), Architecture(**network)
        if self._network.admission:
            raise ValueError(
                "SAC squashes its actions, which would undo admission control; leave admission off"
            )
        super().__init__(*args, **_keywords(interface, kwargs) | {"net_arch": []})

    def make_actor(self, features_extractor: Any = None) -> SACActor:
        """Stable-Baselines3's actor, with the shared network inside."""
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi = Actor(Reader(self._interface, self._network.ranked), self._interface, self._network)
        actor.mu, actor.log_std = nn.Identity(), _Deviation(float(actor.log_std_init))
        made: SACActor = actor.to(self.device)
        return made

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        """Stable-Baselines3's critics, with the shared network inside."""
        critic, interface = super().make_critic(features_extractor), self._interface
        actions, planes = (self.action_space.shape or (0,))[0], 2 if interface.sets_power else 1
        for index in range(critic.n_critics):
            reader = Reader(interface, self._network.ranked)
            network = _QNetwork(Critic(reader, self._network, actions // interface.rows, planes), actions)
            critic.q_networks[index] = network
            critic.add_module(f"qf{index}", network)
        return critic.to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


def policy_for(
    algo: str, network: Architecture, interface: Interface
) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy class and its keywords."""
    if algo == "dqn":
        return DQNPolicy, {"net_arch": [2 * network.width] * 2}
    if network.kind == "mlp":
        return SACPolicy if algo == "sac" else ActorCriticPolicy, {"net_arch": [2 * network.width] * 2}
    shape = {"interface": interface.model_dump(), "network": network.model_dump()}
    return SharedSACPolicy if algo == "sac" else SharedPolicy, shape


def actor_output(policy: Any, observations: Tensor) -> Any:
    """The action without noise and before clipping, or a discrete action's logits, with its gradient."""
    if isinstance(policy, DQNPolicy):
        return policy.q_net.q_net(observations)
    if isinstance(policy, SACPolicy):
        return torch.tanh(policy.actor.mu(policy.actor.latent_pi(observations)))
    return policy.action_net(policy.mlp_extractor.forward_actor(observations))


def actor_parameters(policy: Any) -> dict[str, nn.Parameter]:
    """All that acting needs, by name: the policy without its critics."""
    return {name: tensor for name, tensor in policy.named_parameters() if is_actors(name)}


def is_actors(name: str) -> bool:
    """Whether a key of a policy's state belongs to the actor."""
    return name.startswith(("actor.", "mlp_extractor.policy_net.", "action_net.", "q_net.", "log_std"))
