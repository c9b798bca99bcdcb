"""A whole scenario."""

import warnings
from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import ConfigDict, ValidationError, field_validator, model_validator

from rrm_env.names import unknown
from rrm_env.scenario.energy import Energy
from rrm_env.scenario.network import SECTORS, UMI_SITE_DISTANCE_M, Handover, Network, value_in
from rrm_env.scenario.network_checks import check_network
from rrm_env.scenario.radio import Cell, Channel, Feedback, Link, Replay
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.section import Section, explain, key
from rrm_env.scenario.tasks import built_in_scenarios, rules_of, task_tables, with_origin
from rrm_env.scenario.users import MAX_USERS, XR_SIZE_LIMIT, Group, Traffic
from rrm_env.tasks.slicing.table import SLICE_MODES, Slicing

FORMATS = (1, 2)
DEFAULT_ACTION = "weights"
MAX_LINKS = 2**24  # users x subchannels
MAX_GROUPS = 32
_MAX_EVENTS = 100  # ON periods, video frames or files of one user in one frame
_MAX_PACKETS = 1e7  # likewise


class Scenario(Section):
    """One cell, or several sites that each have such a cell; its users, and what they value.

    It is frozen: `load_scenario(scenario, ...)` makes a variant. Each table has its own help, as in
    `help(scenario.cell)` or `help(scenario.groups[0].traffic)`.
    """

    model_config = ConfigDict(extra="allow")  # for the tables of tasks. Any other key is still refused.

    format: int = key("The version of the scenario file format. See `decision_frames` for format 2.", 1)
    name: str = key("The name under which results are reported.", "Custom", min_length=1, max_length=200)
    origin: str | None = key(
        "The built-in scenario from which this one was derived. It gives the training recipe and `learned`.",
        None,
    )
    description: str = key("The task in one line.", "")
    frames: int = key("The frames in an episode.", 1000, ge=1, le=2_000_000_000)
    sites: int = key(
        "The base stations that share the band: 1, 7 or 19. Each has the cell and the users given here, "
        "unless network.layout is 'tr38901'.",
        1,
    )
    reward: Literal["sum", "gain", "equivalent", "max-min"] | Callable[..., Any] = key(
        "Each frame's reward: the sum of utilities ('sum'), that sum less the last frame's ('gain'), the "
        "x whose utility is the mean utility ('equivalent'), the rise in the least total utility of any user "
        "('max-min'), or your own function of the (K,) utilities.",
        "sum",
    )
    penalty: Callable[..., Any] | None = key(
        "Your function penalty(info, report), subtracted from the reward. `report` is the one after the "
        "frame. Both have a leading cell axis. The result is (cells,), or (cells, K) with each user's part.",
        None,
    )
    cost: Literal["sla_violations", "loss", "power"] | Callable[..., Any] | None = key(
        "Each frame's info['cost'], for constrained RL: the fraction of the users that miss their utility's "
        "target ('sla_violations'), the packets lost ('loss'), the watts sent ('power'), or your function, "
        "of the same form as a penalty. It does not change the reward.",
        None,
    )
    action: str = key(
        "The action mode, which also chooses the task; see `help(rrm_env.CellEnv)`.", DEFAULT_ACTION
    )
    weight_range: float = key("The log priority that a 'weights' action of 1 stands for.", 5.0, gt=0, le=300)
    decision_frames: int = key(
        "The frames for which one action lasts. The default shown is that of slicing; scheduling and power "
        "control decide in every frame. To change that, give this key as an override, or in a file that "
        "has format = 2. `step_frames` is the number in effect.",
        20,
        ge=1,
        le=1_000_000,
    )
    observation: Literal["features", "full"] = key(
        "'full' adds every subchannel's SNR to each user's row, or under action='power' every user's value "
        "to each subchannel's row.",
        "features",
    )
    features: tuple[str | Callable[..., Any], ...] | None = key(
        "The observation's features: built-in names, and your functions feature(report) that give "
        "a value for each row of each cell. None takes the built-in ones that matter in this scenario.",
        None,
    )
    reference: str = key(
        "The baseline whose score is 1. With slices, the default is 'equal-split'.", "gradient"
    )
    baselines: dict[str, dict[str, Any]] = key(
        "Each baseline's parameters in this scenario, by its name.", factory=dict
    )
    randomize: Randomize | None = key("The ranges of the users, load and SNR offset of an episode.", None)

    cell: Cell = key("The frame, the subchannels and the power budget.", factory=Cell)
    link: Link = key("Link adaptation, block errors and HARQ.", factory=Link)
    channel: Channel = key("Path loss, shadowing, mobility and fast fading.", factory=Channel)
    feedback: Feedback = key("The delay, period and quantisation of CSI reports.", factory=Feedback)
    trace: Replay = key("Logged channels to replay in place of `channel`.", factory=Replay)
    network: Network = key("The grid of several sites, and how they interfere.", factory=Network)
    handover: Handover | None = key(
        "If given, users hand over between the cells of the layout 'tr38901'.", None
    )
    energy: Energy | None = key("If given, the base station's energy is counted, and can have a price.", None)
    slicing: Slicing = key(
        "The schedulers inside the slices, lending, and the listed splits.", factory=Slicing
    )
    groups: tuple[Group, ...] = key(
        "The users, in groups of one traffic model and utility.", max_length=MAX_GROUPS
    )

    @property
    def users(self) -> int:
        """K, the users or UE slots of each site. In the layout 'tr38901', those of the whole network."""
        return sum(group.users for group in self.groups)

    @property
    def sectorised(self) -> bool:
        """Whether the layout is 'tr38901'. Each cell then has a UE slot for every user of the network."""
        return self.network.layout == "tr38901"

    @property
    def cells(self) -> int:
        """The cells that share the band: one for each site, or three in the layout 'tr38901'."""
        return self.sites * SECTORS if self.sectorised else self.sites

    @property
    def sliced(self) -> bool:
        """Whether the agent divides the band between the groups, which are then called slices."""
        return self.action in SLICE_MODES

    @property
    def step_frames(self) -> int:
        """The frames for which one action lasts."""
        return self.decision_frames if rules_of(self.action).holds_decisions(self.format) else 1

    @property
    def steps(self) -> int:
        """The actions in an episode. The last may last for fewer frames."""
        return -(-self.frames // self.step_frames)

    @property
    def members(self) -> tuple[Group, ...]:
        """Each user's group, in the order of the users."""
        return tuple(group for group in self.groups for _ in range(group.users))

    @property
    def spans(self) -> tuple[tuple[Group, slice], ...]:
        """Each group that has users, with their indices."""
        spans, start = [], 0
        for group in self.groups:
            if group.users:
                spans.append((group, slice(start, start + group.users)))
            start += group.users
        return tuple(spans)

    @property
    def symbols_hz(self) -> float:
        """The symbols per second that carry data on one subchannel."""
        return self.cell.subchannel_hz * (1 - self.link.overhead)

    @property
    def has_sessions(self) -> bool:
        """Whether any users come and go."""
        return any(group.stay for group, _ in self.spans)

    @property
    def has_queues(self) -> bool:
        """Whether bits can wait: in a buffer that empties, for a retransmission, or on their way."""
        return self.link.errors or self.link.pipelined or not self.full_buffer

    def frames_to_send(self, group: Group) -> int:
        """The frames within which a group's packet must be granted to meet its deadline; 0 if it has none."""
        return max(group.traffic.deadline_frames(self.cell.frame_s) - self.link.air_delay_frames, 0)

    @property
    def full_buffer(self) -> bool:
        """Whether every user always has data, and stays for the whole episode."""
        return all(group.traffic.kind == "full" and group.stay is None for group, _ in self.spans)

    @field_validator("features", mode="before")
    @classmethod
    def _names_or_functions(cls, features: Any) -> Any:
        if not isinstance(features, list | tuple):
            return features
        for feature in features:
            if not isinstance(feature, str) and not callable(feature):
                raise ValueError(f"a feature is a name or a function, not {feature!r:.60}")
        return features

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version not in FORMATS:
            raise ValueError(
                f"this rrm-env reads formats up to {FORMATS[-1]}, not {version}; upgrade rrm-env"
            )
        return version

    @classmethod
    def _keys(cls) -> list[str]:
        return list({**cls.model_fields, **task_tables()})

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_task(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        task = rules_of(data.get("action", DEFAULT_ACTION))
        data = {"reference": task.reference, **task.defaults, **with_origin(data)}
        if task.holds_decisions(data.get("format", 1)):
            data.setdefault("decision_frames", task.frames_of(data.get("action", DEFAULT_ACTION)))
        elif data.get("decision_frames", 1) not in (1, cls.model_fields["decision_frames"].default):
            warnings.warn(
                "in format 1, decision_frames has no effect on this action mode; add format = 2",
                stacklevel=2,
            )
        for name, table in task_tables().items():
            if name in data or name == task.name:
                try:
                    data[name] = table.model_validate(data.get(name, {}))
                except ValidationError as error:
                    raise ValueError(explain(error, within=name)) from None
        return data

    @model_validator(mode="before")
    @classmethod
    def _with_grid_of_umi(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(network := data.get("network"), dict)):
            return data
        if network.get("layout") == "tr38901" and value_in(data, "channel", "path_loss") == "umi":
            return data | {"network": {"site_distance_m": UMI_SITE_DISTANCE_M, **network}}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 1 <= self.users <= MAX_USERS:
            raise ValueError(f"users must be between 1 and {MAX_USERS:,}, not {self.users:,}")
        if self.users * self.cell.subchannels > MAX_LINKS:
            raise ValueError(f"users x cell.subchannels must be at most {MAX_LINKS:,}")
        if len({group.name for group in self.groups}) < len(self.groups):
            raise ValueError("two groups have the same name")
        if self.feedback.cqi and self.link.kind != "table":
            raise ValueError("feedback.cqi needs link.kind = 'table'")
        if self.trace.files and self.channel.model is not None:
            raise ValueError("trace and channel.model both replace the channel; give only one")
        if self.reward == "equivalent":
            first, *others = (group.utility for group, _ in self.spans)
            if first.kind == "step" or first.target or any(other != first for other in others):
                raise ValueError("reward 'equivalent' needs one strictly increasing utility for all users")
        if self.origin not in (None, *built_in_scenarios()):
            raise ValueError(f"origin: {unknown('scenario', self.origin, built_in_scenarios())}")
        if self.cost == "sla_violations" and all(one.utility.target is None for one, _ in self.spans):
            raise ValueError("cost='sla_violations' needs a group with a utility.target, which is its SLA")
        if self.cost == "loss" and all(one.traffic.kind == "full" for one, _ in self.spans):
            raise ValueError("cost='loss' counts lost packets, but every user has a full buffer")
        if charges_energy(self) and self.reward != "sum":
            raise ValueError("energy.price is subtracted from the sum of utilities, so it needs reward='sum'")
        check_network(self)
        _check_pipeline(self)
        rules_of(self.action).check(self)
        self.check_ranges(self.randomize or Randomize(), "randomize.")
        return self

    def check_ranges(self, ranges: Randomize, prefix: str) -> None:
        """Raise a ValueError if an episode within `ranges` could not be played. `prefix` precedes a key."""
        if ranges.users and ranges.users[1] > self.users:
            raise ValueError(
                f"{prefix}users goes up to {ranges.users[1]}, but the scenario has {self.users} users; "
                f"make it with users={ranges.users[1]}"
            )
        for group, _ in self.spans:
            _check_timing(
                group,
                group.traffic.at_load(ranges.load[1]) if ranges.load else group.traffic,
                self.cell.frame_s,
            )


def charges_energy(scenario: Scenario) -> bool:
    """Whether energy has a price, which the reward then includes."""
    return scenario.energy is not None and scenario.energy.price > 0


def _check_pipeline(scenario: Scenario) -> None:
    """Raise a ValueError if the scenario's other keys do not go with the delays of its link."""
    link, cell = scenario.link, scenario.cell
    if not link.pipelined:
        return
    for name, value, needed in (
        ("sites", scenario.sites, 1),
        ("cell.grain", cell.grain, "subchannel"),
        ("cell.power", cell.power, "equal"),
    ):
        if value != needed:
            raise ValueError(
                f"link.air_delay_frames and link.ack_delay_frames need {name}={needed!r}, not {value!r}"
            )
    for group, _ in scenario.spans:
        if 0 < group.traffic.deadline_frames(cell.frame_s) <= link.air_delay_frames:
            raise ValueError(
                f"groups.{group.name}.traffic.deadline_s is over within link.air_delay_frames, so no "
                "packet could meet it"
            )


def _check_timing(group: Group, traffic: Traffic, frame_s: float) -> None:
    """Refuse traffic that the frame is too coarse to follow."""
    where = f"groups.{group.name}.traffic"
    if traffic.kind == "full":
        return
    if traffic.deadline_s is not None and traffic.deadline_s < frame_s * (1 - 1e-9):
        raise ValueError(f"{where}.deadline_s is shorter than cell.frame_s, so no packet could meet it")
    gaps_s = {
        "on-off": {"on_s": traffic.on_s, "off_s": traffic.off_s},
        "voice": {"on_s": traffic.on_s, "off_s": traffic.off_s},
        "periodic": {"period_s": traffic.period_s},
        "video": {"period_s": traffic.period_s},
        "xr": {"fps: the time between two pictures": 1 / traffic.fps},
        "files": {"file_bits / rate_bps": traffic.file_bits / max(traffic.rate_bps, 1e-12)},
    }
    if group.leaves_when_done:  # one file in each session, whatever rate_bps is
        del gaps_s["files"]
    for name, gap_s in gaps_s.get(traffic.kind, {}).items():
        if gap_s * _MAX_EVENTS < frame_s:
            raise ValueError(f"{where}.{name} must be at least 1/{_MAX_EVENTS} of cell.frame_s")
    if traffic.kind == "xr":
        if (largest := (1 + XR_SIZE_LIMIT) * traffic.picture_bits) > traffic.buffer_bits:
            raise ValueError(f"{where}.buffer_bits must hold the largest picture, of {largest:,.0f} bits")
        return
    burst_bits = max(traffic.rate_bps, traffic.rate_max_bps or 0) * max(frame_s, traffic.period_s)
    if traffic.kind == "files":
        burst_bits = max(burst_bits, traffic.file_bits)
    if burst_bits > _MAX_PACKETS * traffic.packet_bits:
        raise ValueError(f"{where} brings over {_MAX_PACKETS:,.0f} packets at once; raise packet_bits")
