"""Networks that share their weights between users, so that neither their order nor their number matters.

Where a task's rows are something else, such as subchannels, those take the place of the users here.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.envs.interface import Interface
from rrm_env.tasks.base.modes import DiscreteMode

_MASKED_LOGIT = -30.0
_GATE_SLOPE = 4.0
LARGEST_PART = 0.7  # of the `shares` action's range, which leaves room for exploration noise


class Rows(NamedTuple):
    """An observation, taken apart."""

    features: Tensor  # (batch, K, inputs), standardised
    channel: Tensor  # (batch, K, N); zeros unless the observation is `full`
    active: Tensor  # (batch, K, 1)
    backlogged: Tensor  # (batch, K, 1)


def mask_columns(interface: Interface) -> dict[str, int]:
    """The columns that the networks use as masks, by name. Their values must stay 0 or 1."""
    built_in = set(interface.features) - set(interface.own_features)
    return {name: interface.features.index(name) for name in ("active", "backlogged") if name in built_in}


class Reader(nn.Module):
    """Cuts a flat observation into rows, and standardises them by fixed statistics."""

    centre: Tensor
    spread: Tensor

    def __init__(self, interface: Interface, ranked: bool) -> None:
        super().__init__()
        self._names, self._ranked, self._masks = interface.features, ranked, mask_columns(interface)
        self._finds_absent = interface.absent_users and "active" not in self._masks
        self._subchannels, self._full = interface.full_columns, interface.observation == "full"
        self.inputs = len(self._names) * (2 if ranked else 1)
        self.register_buffer("centre", torch.zeros(self.inputs))
        self.register_buffer("spread", torch.ones(self.inputs))

    def calibrate(self, observations: Tensor) -> None:
        """Take the statistics from a sample. A feature that hardly varies is not blown up."""
        self.centre.zero_()
        self.spread.fill_(1)
        rows = self.forward(observations)
        seen = rows.features[rows.active[..., 0] > 0]
        if len(seen) > 1:
            self.centre.copy_(seen.mean(dim=0))
            self.spread.copy_(seen.std(dim=0).clamp(min=0.03))

    def forward(self, observations: Tensor) -> Rows:
        count = len(self._names)
        rows = observations.reshape(
            observations.shape[0], -1, count + self._subchannels if self._full else count
        )
        features, ones = rows[..., :count], torch.ones_like(rows[..., :1])
        # The row of an empty UE slot is all zeros.
        present = features.abs().sum(dim=-1, keepdim=True).sign() if self._finds_absent else ones
        active = self._column(rows, "active", present)
        backlogged = self._column(rows, "backlogged", active)
        if self._ranked:  # the sums over the users whose first feature, the rate, is at least as high
            ahead = features[:, None, :, 0] >= features[:, :, None, 0]
            features = torch.cat([features, ahead.float() @ features], dim=-1)
        channel = 3 * rows[..., count:] if self._full else (0 * ones).expand(-1, -1, self._subchannels)
        return Rows((features - self.centre) / self.spread, channel, active, backlogged)

    def _column(self, rows: Tensor, name: str, default: Tensor) -> Tensor:
        return rows[..., self._masks[name], None] if name in self._masks else default


class Body(nn.Module):
    """A vector for each user. Each round mixes in the mean and the maximum over the active users."""

    def __init__(self, inputs: int, network: Architecture) -> None:
        super().__init__()
        width = network.width
        self.embed = nn.Linear(inputs, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(network.rounds))
        self.others = nn.ModuleList()
        if network.pooling:
            self.others.extend(nn.Linear(2 * width, width, bias=False) for _ in range(network.rounds))
        self.finish = nn.Linear(width, width)

    def forward(self, features: Tensor, active: Tensor) -> Tensor:
        by_user = (*features.shape[:2], -1)
        users = torch.relu_(self.embed(features.flatten(0, 1)))  # a plain matrix is the fastest input
        for index, own in enumerate(self.own):
            mixed = own(users)
            if self.others:
                pooled = self.others[index](pool(users.view(by_user), active))
                mixed = (mixed.view(by_user) + pooled[:, None]).flatten(0, 1)
            users = users + torch.relu_(mixed) if index else torch.relu_(mixed)
        return torch.relu_(self.finish(users)).view(by_user)


def pool(users: Tensor, active: Tensor) -> Tensor:
    """The mean and the maximum of vectors that are not negative, over the active users."""
    present = users * active
    return torch.cat([present.sum(dim=1) / active.sum(dim=1).clamp(min=1), present.max(dim=1).values], dim=-1)


def _head(inputs: int, outputs: int) -> nn.Linear:
    """A last layer whose outputs start near 0."""
    head = nn.Linear(inputs, outputs)
    with torch.no_grad():
        head.weight *= 0.01
        head.bias.zero_()
    return head


class Actor(nn.Module):
    """From an observation to the mean action, or to the logits of a discrete one.

    A user with nothing to send gets the lowest action, so that it takes no part in learning.
    """

    _position: Tensor  # of each subchannel in the band, from -1 to 1

    def __init__(self, reader: Reader, interface: Interface, network: Architecture) -> None:
        super().__init__()
        self.reader, self.body = reader, Body(reader.inputs, network)
        self._discrete = issubclass(interface.mode, DiscreteMode)
        self._per_subchannel = interface.mode.outputs == "link"
        if self._per_subchannel:
            self.user_part, self.link_part = nn.Linear(network.width, 16), nn.Linear(4, 16, bias=False)
            self.register_buffer("_position", torch.linspace(-1, 1, interface.full_columns), persistent=False)
        self._choices = interface.mode.choices  # of each row, unless the choice is between the rows
        outputs = self._choices or (2 if interface.sets_power else 1)
        self.head = _head(16 if self._per_subchannel else network.width, outputs)
        self._output_scale = network.output_scale
        self._need_column = _need_column(interface) if network.admission else None

    def forward(self, observations: Tensor) -> Tensor:
        return self.of_rows(self.reader(observations), observations)

    def of_rows(self, rows: Rows, observations: Tensor) -> Tensor:
        """`forward`, for a caller that has the rows already."""
        users = self.body(rows.features, rows.active)
        if self._need_column is not None:
            need = observations.reshape(*users.shape[:2], -1)[..., self._need_column]
            return _admit(self._output(users)[..., 0], need, rows.backlogged[..., 0])
        if self._choices:
            return self._output(users).flatten(1)
        if not self._per_subchannel:
            lowest = _MASKED_LOGIT if self._discrete else -1.0
            return torch.where(rows.backlogged > 0, self._output(users), lowest)[..., 0]
        links = self._output(
            torch.relu(self.user_part(users)[:, :, None] + self.link_part(_link_inputs(rows, self._position)))
        )
        if self._discrete:  # subchannel by subchannel
            return torch.where(rows.backlogged > 0, links[..., 0], _MASKED_LOGIT).transpose(1, 2).flatten(1)
        return torch.where(rows.backlogged[..., None] > 0, links, -1.0).permute(0, 3, 1, 2).flatten(1)

    def _output(self, hidden: Tensor) -> Tensor:
        output: Tensor = self.head(hidden)
        return output if self._output_scale == 1 else output * self._output_scale


def _need_column(interface: Interface) -> int:
    if interface.action != "shares" or "need" not in interface.features:
        raise ValueError("network.admission needs action='shares' and the feature need")
    return interface.features.index("need")


def _admit(outputs: Tensor, need: Tensor, backlogged: Tensor) -> Tensor:
    """The `shares` action under admission control.

    Users with a need and a positive output get that need, highest output first, while the frame has room. The
    other users divide the rest by their outputs. The gradient treats the admission as a sigmoid.
    """
    elastic, soft = (need == 0) * backlogged, torch.sigmoid(_GATE_SLOPE * outputs)
    need = need * backlogged * (need < 1)  # the feature is 1 for any need that the frame cannot meet
    ahead = (outputs[:, None, :] >= outputs[:, :, None]).float()
    admitted = (outputs > 0) & ((ahead @ need[..., None])[..., 0] <= 1)
    reserved = need * (admitted.float() + (soft - soft.detach()))
    parts = elastic * torch.nn.functional.softplus(outputs + 1, beta=20)
    left = (1 - reserved.sum(dim=1, keepdim=True)).clamp(min=0)
    shares = reserved + left * parts / (parts.sum(dim=1, keepdim=True) + 1e-9)
    return 2 * LARGEST_PART * shares / (shares.amax(dim=1, keepdim=True).detach() + 1e-9) - 1


def _link_inputs(rows: Rows, position: Tensor) -> Tensor:
    """For each user and subchannel: the SNR, that less the user's and the subchannel's mean, and n."""
    snr = rows.channel
    others = (snr * rows.active).sum(dim=1, keepdim=True) / rows.active.sum(dim=1, keepdim=True).clamp(min=1)
    return torch.stack(
        [snr, 4 * (snr - snr.mean(dim=2, keepdim=True)), snr - others, position.expand_as(snr)], dim=-1
    )


class Critic(nn.Module):
    """From an observation, and for Q-learning an action, to a value: a term a user, and one for the cell."""

    def __init__(
        self, reader: Reader, network: Architecture, actions_per_user: int = 0, planes: int = 1
    ) -> None:
        super().__init__()
        self.reader, self._actions, self._planes = reader, actions_per_user, planes
        self.body = Body(reader.inputs + actions_per_user, network)
        self.user_term = nn.Linear(network.width, 1)
        self.cell_term = nn.Sequential(
            nn.Linear(2 * network.width, network.width), nn.ReLU(), nn.Linear(network.width, 1)
        )

    def forward(self, observations: Tensor, actions: Tensor | None = None) -> Tensor:
        rows = self.reader(observations)
        features = rows.features
        if actions is not None:
            by_user = actions.reshape(len(actions), self._planes, features.shape[1], -1).transpose(1, 2)
            features = torch.cat([features, by_user.flatten(2) * rows.backlogged], dim=-1)
        users = self.body(features, rows.active)
        value: Tensor = (self.user_term(users) * rows.active).sum(dim=1) / features.shape[1] ** 0.5
        value += self.cell_term(pool(users, rows.active))
        return value


class UserCritic(nn.Module):
    """From the rows of an observation to the value of each user's own rewards, (batch, K)."""

    def __init__(self, inputs: int, network: Architecture) -> None:
        super().__init__()
        self.body, self.head = Body(inputs, network), _head(network.width, 1)

    def forward(self, rows: Rows) -> Tensor:
        values: Tensor = self.head(self.body(rows.features, rows.active)) * rows.active
        return values[..., 0]
