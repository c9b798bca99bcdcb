"""How an agent is trained. `layers.py` says where the values come from."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.radio import ordered
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section, key
from rrm_env.scenario.users import MAX_USERS

Count = Annotated[int, Field(ge=1, le=10**12)]
Rate = Annotated[float, Field(gt=0, le=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Factor = Annotated[float, Field(ge=0.01, le=10)]


class Architecture(Section):
    """The actor's and the critic's network."""

    kind: Literal["shared", "mlp"] = key(
        "One network shared between the users, or Stable-Baselines3's MLP.", "shared"
    )
    width: int = key("The units in a layer. The MLP has two layers of twice this.", 32, ge=1, le=1024)
    rounds: int = key("The rounds of pooling over the users.", 1, ge=1, le=8)
    ranked: bool = key("Also give each user the sum of the features of those with a better rate.", False)
    pooling: bool = key("Whether the rounds mix in the other users. If not, each row stands alone.", True)
    output_scale: Rate = key("A factor on the last layer's output, which slows its learning.", 1.0)
    admission: bool = key(
        "Under 'shares', a user with a required rate gets exactly that or nothing, and the others the rest.",
        False,
    )


class Imitation(Section):
    """Round one is behaviour cloning. In the others the learner acts and the expert labels (DAgger)."""

    rounds: Count = key("The rounds of labelling and fitting.", 6)
    frames: Count = key("The frames labelled in all rounds.", 100_000)
    updates: Count = key("The gradient steps in all rounds.", 4000)
    batch: Count = key("The frames in a minibatch.", 256)
    learning_rate: Rate = key("Adam's, at the start. It falls to 0 along a cosine.", 3e-3)
    episode_frames: Count | None = key(
        "Cut the episodes to this many frames, to see more drops of users.", None
    )


class Evolution(Section):
    """Evolution strategies: the last stage, which is off by default."""

    generations: int = key("Each plays two episodes for each pair.", 0, ge=0, le=10**9)
    pairs: int = key("The pairs of opposite perturbations in a generation.", 32, ge=1, le=4096)
    noise: Rate = key("The noise on each layer's weights, as a part of their size.", 0.2)
    step: float = key("The step as a part of the noise. It falls linearly to 0.", 0.5, gt=0, le=10)


class Variation(Section):
    """Domain randomisation of the training episodes. Validation uses the scenario as it is."""

    users: tuple[Factor, Factor] = key("The range of a factor on the number of users.", (1.0, 1.0))
    load: tuple[Factor, Factor] = key("The range of a factor on all arrival rates.", (1.0, 1.0))

    @field_validator("users", "load")
    @classmethod
    def _ordered(cls, ends: tuple[float, float]) -> tuple[float, float]:
        return ordered(ends)

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario to train on. One that has its own `randomize` keeps that."""
        if scenario.randomize is not None or self == Variation():
            return scenario
        users = [min(max(round(scenario.users * factor), 1), MAX_USERS) for factor in self.users]
        more = {"users": users[1]} if users[1] > scenario.users else {}
        return load_scenario(scenario, **more, randomize={"users": users, "load": self.load})


class Recipe(Section):
    """Every setting of a training run."""

    format: Literal[1, 2] = key(
        "The version of the recipe file format. A file of format 2 changes the scenario's own recipe, and "
        "one of format 1 replaces it.",
        1,
    )
    algo: Literal["ppo", "sac", "dqn"] = key("The RL algorithm. DQN needs a Discrete action.", "ppo")
    steps: int = key("The frames of RL, summed over the cells.", 1_000_000, ge=0, le=10**12)
    imitate: str | None = key("A baseline to clone first, or 'reference'.", None)
    network: Architecture = key("The network's shape.", factory=Architecture)
    imitation: Imitation = key("The stage before RL.", factory=Imitation)
    evolution: Evolution = key("The stage after RL.", factory=Evolution)
    randomize: Variation = key("What varies between training episodes.", factory=Variation)
    features: tuple[str, ...] = key(
        "Built-in features to add, or after a minus sign to remove, unless the scenario lists its own.", ()
    )

    cells: Count | None = key(
        "The cells, or networks of sites, stepped together. None is 128 for PPO and 16 for SAC, or fewer if "
        "large.",
        None,
    )
    signal: Literal["reward", "gain", "lasting", "priced"] = key(
        "What RL learns from: the reward, its change ('gain'), the reward with potential-based shaping "
        "('lasting'), or a reward for each user or subchannel ('priced').",
        "reward",
    )
    gamma: Fraction = key("The discount factor.", 0.95)
    learning_rate: Rate = key("At the start. It falls linearly to 0.", 1e-3)
    batch: int = key("The frames in a minibatch.", 512, ge=2, le=10**7)
    log_std: float = key("ln of the action noise's standard deviation, at the start.", -1.0, ge=-10, le=2)
    final_log_std: float | None = key("PPO: the same at the end. None learns it.", None, ge=-10, le=2)
    warm_up: Fraction = key("The part of the steps in which only the critic learns.", 0.0)

    rollout: int = key("PPO: the frames of each cell between updates.", 32, ge=2, le=10**6)
    epochs: Count = key("PPO: the passes over each rollout.", 4)
    gae_lambda: Fraction = key("PPO: lambda of generalised advantage estimation.", 0.9)
    clip_range: Rate = key("PPO: the clipping of the probability ratio.", 0.2)
    target_kl: Rate | None = key("PPO: an update stops at this KL divergence.", None)

    replay: Count = key("SAC and DQN: the frames in the replay buffer.", 100_000)
    entropy: float = key("SAC: the weight of the entropy.", 0.002, ge=0, le=10)

    validations: Count = key("The checkpoints during RL, and again during evolution.", 20)
    validation_episodes: int = key("The episodes on which checkpoints are ranked.", 32, ge=1, le=4096)
