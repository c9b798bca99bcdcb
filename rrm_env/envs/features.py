"""The named numbers that an observation holds for each user, and which of them a scenario gets."""

from rrm_env.names import unknown
from rrm_env.scenario.scenario import Scenario

# In the order of their codes in `rrm_env.envs.observations`. All are clipped to [-1, 1].
FEATURES = {
    "rate": "bits a symbol at the SNR averaged over subchannels, over the link's best (10 for Shannon)",
    "snr": "that SNR at equal power, in dB / 60",
    "peak_snr": "the best subchannel's SNR at equal power, in dB / 60",
    "mean_snr": "the SNR without fast fading, at equal power, in dB / 60",
    "throughput": "ln(throughput / (1 bit a symbol on an equal part of the band) + 0.0001) / 10",
    "need": "the part of the frame that takes a step or S-shaped utility to its scale",
    "marginal": "log marginal utility: 1 for the highest, -1 at 2 x weight_range below it",
    "backlogged": "1 if there is anything to send",
    "queue": "ln(1 + queue / (symbols in a subchannel's frame)) / 10",
    "drain": "the square root of the part of the frame that would empty the queue",
    "delay": "head-of-line delay over the deadline; without one, ln(1 + frames waited) / 8",
    "urgency": "1 / frames left before the head-of-line deadline",
    "pace": "the square root of the part of each frame that the oldest packets need to be on time",
    "loss": "the square root of the moving share of bits lost",
    "resend": "the part of the queue that is retries",
    "offset": "link adaptation's offset, in dB / 20",
    "report_age": "how far this frame is into the reporting period",
    "lead": "d / (d + 10), where d is total utility above that of the worst-off user",
    "credit": "c / (c + 10), where c is the power credit in frames of the budget",
    "age": "ln(1 + frames since the user came) / 10",
    "time": "the part of the episode that has passed",
    "active": "1 for a user, 0 for an empty place, whose other features are 0 too",
}
GROUP = "group:"  # followed by a group's name: 1 for its members


def feature_names(scenario: Scenario) -> tuple[str, ...]:
    """The scenario's `features`, or else those that can matter in it."""
    groups = [group for group, _ in scenario.spans]
    if scenario.features is not None:
        known = [*FEATURES, *(GROUP + group.name for group in scenario.groups)]
        for name in scenario.features:
            if name not in known:
                raise ValueError(f"features: {unknown('feature', name, known)}")
        if not scenario.features:
            raise ValueError("features: name at least one, or leave the key out")
        return scenario.features
    # Neither the number of users nor the channel's source decides, so an agent carries over between them.
    groups = list(scenario.groups)
    cell, feedback = scenario.cell, scenario.feedback
    wide = cell.subchannels > 1 and scenario.channel.profile != "flat"
    queued = any(group.traffic.kind != "full" for group in groups)
    deadlines = any(group.traffic.deadline_s for group in groups)
    averaged = any(group.utility.of != "rate" for group in groups)
    unlike = len({(group.traffic, group.utility) for group in groups}) > 1
    wanted = {
        "active": any(group.stay for group in groups),
        "rate": True,
        "snr": wide or cell.power != "equal" or scenario.link.kind == "table",
        "peak_snr": wide,
        "mean_snr": not feedback.exact
        or (averaged and not wide)
        or any(g.snr_db is not None for g in groups),
        "throughput": averaged or queued,
        "marginal": averaged,
        "need": any(
            g.utility.kind in ("step", "sigmoid", "logistic") and g.utility.of != "on-time" for g in groups
        ),
        **dict.fromkeys(["backlogged", "queue", "drain", "delay"], queued),
        **dict.fromkeys(["urgency", "pace"], deadlines),
        "loss": any(group.utility.of == "on-time" for group in groups),
        **dict.fromkeys(["resend", "offset"], scenario.link.errors),
        "report_age": feedback.period_frames > 1,
        "lead": scenario.reward == "max-min",
        "credit": cell.power.startswith("average"),
        "age": any(group.utility.of == "mean" for group in groups),
        "time": cell.power.startswith("average") or scenario.reward == "max-min",
        **{GROUP + group.name: unlike for group in groups},
    }
    return tuple(name for name, matters in wanted.items() if matters)
