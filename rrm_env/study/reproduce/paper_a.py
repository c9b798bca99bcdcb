"""Paper A: utility and run time against users and block size, in both of its scenarios."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from rrm_env import baselines
from rrm_env.baselines.bases.utility import UtilityPolicy
from rrm_env.baselines.solvers import blocks, fluid
from rrm_env.baselines.solvers.pf_mux import pf_mux
from rrm_env.baselines.solvers.users import checked_users
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.reproduce.claims_a import CLAIMS, savings, shortfall
from rrm_env.study.reproduce.declare import Experiment, Grid, Panel, Paper, Published, Sized
from rrm_env.study.reproduce.frames import mean_gains, play
from rrm_env.study.reproduce.sheet import Row, mean_of, rows_of

Call = Callable[[], object]

_TURN = 50  # the calls of one solver that are timed together
_COUNTS = (10, 20, 30)  # the numbers of users
_GRAINS = {"fluid": "fluid", "B=25": "slot", "B=250": "subchannel"}
_FLUID = {"Elastic": ("mea",), "Bursty": ("gea",)}
_BLOCKS = {"Elastic": ("sa", "rbea", "mea-sa"), "Bursty": ("sa", "grbea", "gea-sa", "pf-mux")}


def _scenario(scenario: str, users: int, block: str, frames: int) -> tuple[Scenario, tuple[str, ...]]:
    loaded = load_scenario(scenario, users=users, frames=frames, cell={"grain": _GRAINS[block]})
    return loaded, (_FLUID if block == "fluid" else _BLOCKS)[scenario]


def _runs(policies: tuple[str, ...]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each baseline and its parameters, by label."""
    runs: dict[str, tuple[str, dict[str, Any]]] = {policy: (policy, {}) for policy in policies}
    if "pf-mux" in runs:
        runs["pf-mux rerank"] = "pf-mux", {"rerank": True}
    return runs


def _utility(scenario: str, users: int, block: str, drops: int, frames: int) -> Iterator[Row]:
    """A row for each policy. `drained` is the part of the frames that empty all queues that have a rate."""
    loaded, policies = _scenario(scenario, users, block, frames)
    for label, (policy, parameters) in _runs(policies).items():
        sums = np.zeros(3)
        for frame in play(loaded, policy, drops, **parameters):
            waiting = (frame.backlog_bits > 0) & (frame.report.rate[:, :, 0] > 0)
            sums += frame.utility.sum(), frame.rate_bps.sum() / 1e6, (~waiting.any(axis=1)).sum()
        utility, throughput, drained = (sums / drops / frames).tolist()
        yield {"policy": label, "utility": utility, "throughput_mbps": throughput, "drained": drained}


def _shared_frames(users: int, drops: int, frames: int) -> Iterator[Row]:
    """Scenario 2 by the paper's own quantity: what each solver gains in the same frames."""
    solvers = {}
    for block in _GRAINS:
        loaded, policies = _scenario("Bursty", users, block, frames)
        for label, (policy, parameters) in _runs(policies).items():
            solvers[block, label] = baselines.make(policy, loaded, **parameters)
    gains = mean_gains(_scenario("Bursty", users, "B=25", frames)[0], "grbea", list(solvers.values()), drops)
    for (block, label), gain in zip(solvers, gains.tolist(), strict=True):
        yield {"block": block, "policy": label, "gain": gain}


def _mcs_shares(drops: int, frames: int) -> Iterator[Row]:
    scenario = load_scenario("Bursty", frames=frames)
    rates = [frame.report.rate[:, :, 0] for frame in play(scenario, "round-robin", drops)]
    bits, counts = np.unique((np.array(rates) / scenario.symbols_hz).round(6), return_counts=True)
    for level, part in zip(bits.tolist(), (counts / counts.sum()).tolist(), strict=True):
        yield {"bits_per_symbol": level, "percent": 100 * part}


def _unfrozen(policy: str, users: int, drops: int, frames: int) -> Iterator[Row]:
    scenario = load_scenario("Bursty", users=users, frames=frames, utility={"freeze_idle": False})
    total = sum(float(frame.utility.sum()) for frame in play(scenario, policy, drops))
    yield {"utility": total / drops / frames}


def _calls(scenario: str, users: int, block: str, drops: int, frames: int) -> dict[str, list[Call]]:
    """Each solver's calls on the same frames, and under "checks" the argument checks that they share."""
    loaded, policies = _scenario(scenario, users, block, frames)
    slots, view = max(loaded.cell.units, 1), UtilityPolicy(loaded)
    whole = slots * loaded.cell.subchannels, 1 / (slots * loaded.cell.subchannels)
    calls: dict[str, list[Call]] = {name: [] for name in ("checks", *policies)}
    for frame in play(loaded, policies[0], drops):
        problems = view.frame_problems(frame.report)
        for rate, (utility, gain, queue, _) in zip(frame.report.rate, problems, strict=True):
            quality, finite = rate.sum(axis=1) * gain, None if loaded.full_buffer else queue
            arguments: dict[str, tuple[Any, ...]] = {
                "checks": (checked_users, "", quality, utility, finite),
                "mea": (fluid.mea, quality, 1.0, utility),
                "gea": (fluid.gea, quality, 1.0, utility, finite),
                "sa": (blocks.sa, quality, *whole, utility, finite),
                "rbea": (blocks.rbea, quality, *whole, utility),
                "grbea": (blocks.grbea, quality, *whole, utility, finite),
                "mea-sa": (blocks.mea_sa, quality, *whole, utility),
                "gea-sa": (blocks.gea_sa, quality, *whole, utility, finite),
                "pf-mux": (pf_mux, rate * gain[:, None], slots, 1 / slots, utility, finite),
            }
            for name, listed in calls.items():
                solver, *given = arguments[name]
                listed.append(partial(solver, *given))
    return calls


def _run_time(scenario: str, drops: int, frames: int, repeats: int) -> Iterator[Row]:
    """Time each solver, as the median over the repeats. The cases alternate to share any load."""
    cases = {case: _calls(scenario, *case, drops, frames) for case in itertools.product(_COUNTS, _GRAINS)}
    spent = {case: {name: np.zeros(repeats) for name in calls} for case, calls in cases.items()}
    for repeat, first, case in itertools.product(range(repeats), range(0, drops * frames, _TURN), cases):
        for name, listed in cases[case].items():
            start = time.process_time()
            for call in listed[first : first + _TURN]:
                call()
            spent[case][name][repeat] += (time.process_time() - start) / len(listed) * 1e6
    for (users, block), repeated in spent.items():
        times = {name: float(np.median(us)) for name, us in repeated.items()}
        checks = times.pop("checks")
        for policy, us in times.items():
            yield {"users": users, "block": block, "policy": policy, "call_us": us, "solve_us": us - checks}


_SWEEP = {"users": _COUNTS, "block": tuple(_GRAINS)}
_BURSTS = {"drops": Sized(1, 10, 20), "frames": Sized(20, 500, 500)}
_LINE, _USERS = "{policy}, {block}", "{users} users"
_TIME = "CPU time a frame (µs)"
_panel = partial(Panel, x="users", line=_LINE, x_label="Users", x_scale="levels")

PAPER = Paper(
    "A",
    "Optimal resource allocation for increasing strictly concave utility functions",
    """\
Scenario 1 is `Elastic` and scenario 2 is `Bursty`. A block of B = 25 symbols is one slot, and B = 250 a whole
subchannel. The frame length, the loss at 1 m and the AMC table are ours, and our copy of the paper lacks its
tables, so only the claims of its text are compared. `pf-mux rerank` goes beyond the paper: it ranks anew
after each subchannel.

**Scenario 2 is measured by each frame's gain in utility.** Section VI-C names the utility as the logarithm
of the average throughput R, and equation 2 counts every utility from no resource on. So a user earns
ln R[n] - ln(0.8 R[n - 1]) in frame n. An idle user adds 0, and the unit of rate cancels. The scenario adds
150 bit/s to both averages, which keeps the logarithm finite. Every solver is scored on the frames that GRBEA
meets at B = 25. That the solvers share their frames is our reading; the paper does not say so. Nor
does it give the block size of its 19%, which we test at B = 25.

The environment's reward is another quantity, the sum of ln R[n] in each solver's own episodes. A table below
shows it, and PF-MUX can lead there. The solvers are optimal for one frame, not over an episode, and
equation 12 holds a user's average still while its queue is empty. That rewards emptying a queue outright,
which no single frame shows. Another table repeats the comparison without that rule.

**Run times are not comparable.** The paper timed Matlab, where the cost of a loop and of a vector operation
differ from those in compiled code. Ours are of the compiled solvers on the same frames, less the argument
checks that they share. They neither confirm nor refute the paper's, even where they point the same way.""",
    [
        Experiment(
            "scenario-1",
            partial(_utility, "Elastic"),
            _SWEEP,
            {"drops": Sized(1, 40, 100), "frames": Sized(3, 50, 100)},
        ),
        Experiment("scenario-2", partial(_utility, "Bursty"), _SWEEP, _BURSTS),
        Experiment("shared-frames", _shared_frames, {"users": _COUNTS}, _BURSTS, optional=True),
        Experiment("unfrozen", _unfrozen, {"policy": ("grbea", "pf-mux"), "users": _COUNTS}, _BURSTS),
        Experiment(
            "run-time",
            _run_time,
            {"scenario": ("Elastic", "Bursty")},
            {"drops": Sized(1, 5, 20), "frames": Sized(10, 200, 500), "repeats": Sized(3, 9, 9)},
        ),
        Experiment("schemes", _mcs_shares, {}, {"drops": Sized(1, 40, 100), "frames": Sized(3, 25, 100)}),
    ],
    [
        _panel("Table III: scenario 1", rows_of("scenario-1"), y="utility", y_label="Sum of utilities"),
        _panel("Scenario 1: what MEA+SA loses", partial(shortfall, "scenario-1", "utility", "sa",
               policy="mea-sa"), y="percent", y_label="Utility below that of SA (%)",
               published=[Published("mea-sa, B=25", "B=25", (10, 30), (6e-4, 6e-4), joined=True)]),
        _panel("Table V: scenario 2", rows_of("shared-frames", policy=("gea", "grbea", "gea-sa", "pf-mux")),
               y="gain", y_label="Sum of a frame's gains in utility"),
        _panel("Scenario 2: what the heuristics lose", partial(shortfall, "shared-frames", "gain", "grbea",
               policy=("gea-sa", "pf-mux")), y="percent", y_label="Gain below that of GRBEA (%)",
               published=[Published("pf-mux, B=25", "pf-mux", (30,), (19,))]),
        _panel("Table IV: scenario 1, compiled", rows_of("run-time", scenario="Elastic"), y="solve_us",
               y_label=_TIME, y_scale="log"),
        _panel("Table VI: scenario 2, compiled", rows_of("run-time", scenario="Bursty"), y="solve_us",
               y_label=_TIME, y_scale="log"),
        _panel("Scenario 1, B = 25: not comparable with Matlab", partial(savings, 1), y="percent",
               line="{policy}", y_label="Time that MEA+SA saves over it (%)",
               published=[Published("sa", "sa, Matlab", (10, 30), (83, 83), joined=True),
                          Published("rbea", "rbea, Matlab", (10, 30), (61, 61), joined=True)]),
        _panel("Scenario 2, B = 25: not comparable with Matlab", partial(savings, 2), y="percent",
               line="{policy}", y_label="Time that GEA+SA saves over it (%)",
               published=[Published("sa", "sa, Matlab", (10,), (79,)),
                          Published("grbea", "grbea, Matlab", (10,), (28,))]),
    ],
    [
        Grid("Table III, the sum of utilities in scenario 1", rows_of("scenario-1"), _LINE, _USERS,
             mean_of("utility", ".5f")),
        Grid("Table IV, µs a frame in scenario 1", rows_of("run-time", scenario="Elastic"), _LINE, _USERS,
             mean_of("solve_us", ".1f")),
        Grid("Table V, the sum of a frame's gains in utility in scenario 2, on shared frames",
             rows_of("shared-frames"), _LINE, _USERS, mean_of("gain", ".4f")),
        Grid("Table VI, µs a frame in scenario 2", rows_of("run-time", scenario="Bursty"), _LINE, _USERS,
             mean_of("solve_us", ".1f")),
        Grid("Scenario 2 by the environment's reward, in each solver's own episodes, with the cell's Mbit/s",
             rows_of("scenario-2"), _LINE, _USERS,
             lambda s: f"{s.mean('utility'):.3f} ({s.mean('throughput_mbps'):.1f})"),
        Grid("That reward at B = 25 if the average also decays while a queue is empty", rows_of("unfrozen"),
             "{policy}", _USERS, mean_of("utility", ".3f")),
        Grid("How often each MCS occurs, by its bits per symbol", rows_of("schemes"), "% of links",
             "{bits_per_symbol}", mean_of("percent", ".0f")),
    ],
    CLAIMS,
    ("sa", "pf-mux", "grbea", "gea-sa", "rbea", "gea", "mea", "mea-sa"),
)  # fmt: skip
