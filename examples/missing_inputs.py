"""What each input of ExternalCell.measure is worth. A simulated cell plays the testbed, in a closed loop."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from rrm_env import CellEnv, ExternalCell, baselines
from scipy import stats

REQUIRED = ["snr_db", "queue_bits"]
USUAL = [*REQUIRED, "delay_s", "head_bits", "delivered_bits", "dropped_bits", "active"]
ALL = [*USUAL, "mean_snr_db", "offset_db", "resend_bits", "in_flight_bits"]
ROWS = {
    "Everything": ALL,
    **{f"All but `{name}`": [one for one in ALL if one != name] for name in ALL[2:]},
    "The first seven": USUAL,
    "SNRs, queues and `delivered_bits`": [*REQUIRED, "delivered_bits"],
    "SNRs and queues": REQUIRED,
    "CQIs and queues": ["cqi", "queue_bits"],
    "A wideband CQI and queues": ["wideband_cqi", "queue_bits"],
}


def measurements(env: CellEnv, info: dict, names: list[str]) -> dict:
    """Some of the simulated cell's public outputs, as the arguments of `measure`."""
    report, watts = env.report, env.scenario.cell.equal_power_w
    with np.errstate(divide="ignore"):  # an empty UE slot has no signal
        snr_db, mean_snr_db = 10 * np.log10(report.snr * watts), 10 * np.log10(report.mean_snr * watts)
    known = {
        "snr_db": snr_db,
        "queue_bits": report.queue,
        "delay_s": report.delay,
        "head_bits": report.head_bits,
        "delivered_bits": info.get("served_bits"),
        "dropped_bits": info.get("dropped_bits"),
        "active": report.active,
        "mean_snr_db": mean_snr_db,
        "offset_db": report.offset_db,
        "resend_bits": report.resend_bits,
        "in_flight_bits": report.in_flight_bits,
    }
    given = {name: known[name] for name in names if name in known}
    if "snr_db" not in names:
        cqi = np.searchsorted(env.scenario.link.mcs_table()[0], snr_db + 1e-4)
        given["cqi"] = cqi if "cqi" in names else cqi.mean(axis=1).round()
    return given


def reward(scenario: str, name: str, seed: int, names: list[str] | None, frames: int) -> float:
    """The reward per frame of a policy that is given these inputs, or for None the simulator's own report."""
    env, cell = CellEnv(scenario, frames=frames), ExternalCell(scenario, frames=frames)
    policy, (_, info), total = baselines.make(name, cell), env.reset(seed=seed), 0.0
    for _ in range(frames):
        report = cell.measure(**measurements(env, info, names)) if names else env.report
        _, earned, _, _, info = env.step(policy.allocate(report))
        total += earned
    return total / frames


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100, help="test episodes")
    parser.add_argument("--frames", type=int, default=1000, help="in each episode")
    parser.add_argument("--jobs", type=int, default=-1, help="processes")
    options = parser.parse_args()
    columns = [
        (one, name) for one in ("Deadline", "StaleCSI", "Churn") for name in ("pf", "slack", "learned")
    ]

    def rewards(names: list[str] | None) -> np.ndarray:
        seeds = range(options.episodes)
        runs = [delayed(reward)(*column, seed, names, options.frames) for column in columns for seed in seeds]
        return np.reshape(Parallel(options.jobs)(runs), (len(columns), -1))

    own = rewards(None)
    print("| Given |", " | ".join(f"`{one}` `{name}`" for one, name in columns), "|")
    print("|---|" + "---:|" * len(columns))
    print("| Reward in the simulator |", " | ".join(f"{one:.2f}" for one in own.mean(axis=1)), "|")
    for label, names in ROWS.items():
        change = 100 * (rewards(names) - own) / np.abs(own.mean(axis=1, keepdims=True))
        margins = stats.t.ppf(0.975, options.episodes - 1) * stats.sem(change, axis=1)
        pairs = zip(change.mean(axis=1), margins, strict=True)
        cells = [f"{mean:+.1f} ± {margin:.1f}" if margin > 0 else "0" for mean, margin in pairs]
        print(f"| {label} |", " | ".join(cells), "|", flush=True)
