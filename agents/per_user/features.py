"""The changes to the default features with which a network can set a user's bid from its row alone."""

PER_USER_FEATURES = (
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
