"""The changes to the default features with which a network can set a user's bid from its row alone."""

from rrm_env.scenario.scenario import Scenario

_FOR_BIDS = (
    "-throughput",  # its unit depends on the number of UE slots. `utility` and `band_value` say the same.
    "mean_snr",
    "age",
    "utility",
    "band_value",
    "load",
    "head_of_line",
    "in_flight",
    "queue_pace",
    "cell_backlogged",
    "cell_value",
    "cell_load",
    "cell_pace",
)


def per_user_features(scenario: Scenario) -> tuple[str, ...]:
    """As `Interface.changing` takes them. Shares and powers are not bids, and need none."""
    return _FOR_BIDS if scenario.action == "weights" else ()
