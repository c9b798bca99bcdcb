"""Measures each part of the validation, and writes the page."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rrm_env import baselines
from rrm_env.agents.models.saved import load_agent
from rrm_env.agents.models.shipped import FOLDER
from rrm_env.baselines.registry import ELSEWHERE
from rrm_env.ns3 import build
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark import statistics
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.run import bench
from rrm_env.study.episodes import Episodes, run_episodes
from rrm_env.study.report.markdown import markdown_table
from rrm_env.study.simulators import NS3, OURS
from rrm_env.study.validation.cases import INDEPENDENT_LINK, PUBLISHED, full_buffers

_COMPARED = ("pf", "mlwdf", "gradient", "slack", "learned")
# In an overloaded cell, guarantees cost reward, so PSS and CQA also play without them.
_OF_NS3 = (*ELSEWHERE, "ns3:pss:guarantee=0", "ns3:cqa:guarantee=0")
_OF_DEADLINE = "the agent of Deadline"

_INTRODUCTION = """\
This page sets this package's simulator beside ns-3's LTE module. [Running in ns-3](ns3.md) describes what
each of them simulates. Both play the same channels and packets, and each draws its own block errors. Brackets
hold 95% intervals, paired by episode. A difference is ours less ns-3's.

Each row says what its agreement is worth. A **calibrated** row uses `link.table = "lte"`, whose CQI
thresholds and error curves are fitted to ns-3's link model, and the delays that ns-3 has. It checks all that
is built on those: queues, HARQ, reordering and the schedulers. An **independent** row takes no table or curve
from ns-3. It uses NR's CQI table 1 with 20% overhead, as `Deadline` does."""

Play = Callable[[str, Scenario, Any, str], dict[str, Episodes]]


def validation_page(runs: Sequence[str], command: str, work: Path, **options: Any) -> str:
    """The page as Markdown. `runs` are further agents for LTE, and `options` go to `bench`."""
    build.program()  # so that a missing ns-3 is noticed before any work
    played: list[Results] = []

    def play(name: str, scenario: Scenario, policies: Any, simulator: str) -> dict[str, Episodes]:
        results = bench(scenario, policies, out=work / f"{name}-{simulator}", simulator=simulator, **options)
        if results.failures:
            raise ValueError(f"the page was not written: {results.failures[0]}")
        played.append(results)
        return {row.policy: row.episodes for row in results if not row.runs}

    parts = [*_with_packets(play, runs), *_with_fading(play), *_published()]
    settings = next(one.settings for one in played if "ns-3" in one.settings.versions)
    releases = ", ".join(f"{name} {version}" for name, version in settings.versions.items())
    head = [
        "# Validation against ns-3",
        _INTRODUCTION,
        "This command writes the page:",
        f"```sh\n{command}\n```",
    ]
    head.append(
        f"It played {settings.episodes} test episodes from seed {settings.seed}, on {settings.machine}, "
        f"with {releases}."
    )
    return "\n\n".join([*head, *parts]) + "\n"


def _with_packets(play: Play, runs: Sequence[str]) -> list[str]:
    scenario = load_scenario("LTE")
    names = dict.fromkeys([*_COMPARED, scenario.reference, *runs])
    policies: dict[str, Any] = {name: name for name in names} | {
        _OF_DEADLINE: load_agent(FOLDER / "Deadline")
    }
    ours = play("lte", scenario, policies, OURS)
    theirs = play("lte", scenario, policies | {name: name for name in _OF_NS3}, NS3)

    both = [
        [
            "Policy",
            "Evidence",
            "Reward, ours",
            "ns-3",
            "Difference, %",
            "Loss %, ours",
            "ns-3",
            "BLER %, ours",
            "ns-3",
        ]
    ]
    for name, own in ours.items():
        rewards = own.reward, theirs[name].reward
        rates = [
            f"{100 * one.metrics[key].mean():.1f}" for key in ("loss", "bler") for one in (own, theirs[name])
        ]
        both.append(
            [name, "calibrated", *(f"{one.mean():.2f}" for one in rewards), _percent(*rewards), *rates]
        )

    inside = [["Policy", "Reward", "Mbit/s", "Loss, %", "Mean delay, ms"]]
    for name, one in sorted(theirs.items(), key=lambda item: -item[1].reward.mean()):
        rate, loss, delay = (one.metrics[key].mean() for key in ("throughput_bps", "loss", "delay_mean_s"))
        inside.append(
            [
                name,
                _interval(statistics.mean(one.reward)),
                f"{rate / 1e6:.1f}",
                f"{100 * loss:.1f}",
                f"{1e3 * delay:.1f}",
            ]
        )

    agents = ["learned", *runs, _OF_DEADLINE]
    rivals = list(dict.fromkeys(["pf", scenario.reference]))
    leads = [["Lead over", "In", *agents]]
    for where, results, others in (("ours", ours, rivals), ("ns-3", theirs, [*rivals, *_OF_NS3])):
        for rival in others:
            cells = [
                _interval(statistics.mean(results[one].reward - results[rival].reward), "+") for one in agents
            ]
            leads.append([rival, where, *cells])
    kept = [statistics.ratio(*(r[one].reward - r["pf"].reward for r in (theirs, ours))) for one in agents]
    leads.append(["pf", "ns-3 / ours", *map(_interval, kept)])
    return [
        "## The scenario LTE in both simulators",
        "The baselines were tuned, and the agents trained, in our simulator alone. Loss counts the packets "
        "that miss their deadline at the user. BLER is that of first transmissions.",
        markdown_table(both, left=2),
        "## Who wins in ns-3",
        "The policies that start with `ns3:` are ns-3's own schedulers. The reward is per frame.",
        markdown_table(inside),
        f"The next table gives each agent's reward less that of another policy. `{scenario.reference}` is "
        "the scenario's reference. The last row is the part of the lead over `pf` that remains in ns-3.",
        markdown_table(leads, left=2),
    ]


def _with_fading(play: Play) -> list[str]:
    names, scenario = ["pf", "max-rate", "round-robin"], full_buffers()
    theirs = play("full", scenario, names, NS3)
    table = [["Policy", "Evidence", "Mbit/s, ours", "ns-3", "Difference, %"]]
    for evidence, link in (("calibrated", {}), ("independent", INDEPENDENT_LINK)):
        for name, own in play(evidence, load_scenario(scenario, link=link), names, OURS).items():
            rates = own.metrics["throughput_bps"], theirs[name].metrics["throughput_bps"]
            table.append([name, evidence, *(f"{one.mean() / 1e6:.2f}" for one in rates), _percent(*rates)])
    return [
        "## Full buffers with fading",
        f"{scenario.users} users with full buffers share the cell of `LTE`, with its fading, block errors "
        "and HARQ. The same scheduler of ours decides in both simulators. The table gives the cell's "
        "throughput.",
        markdown_table(table, left=2),
    ]


def _published() -> list[str]:
    table = [
        ["Scheduler", "Users", "Distance, m", "Published", "ns-3", "Ours, calibrated", "Ours, independent"]
    ]
    for case in PUBLISHED:
        scenario, cells = case.scenario(), []
        independent = load_scenario(scenario, link=INDEPENDENT_LINK)
        for one, name, simulator in (
            (scenario, case.theirs, NS3),
            (scenario, case.ours, OURS),
            (independent, case.ours, OURS),
        ):
            bps = run_episodes(one, baselines.make(name, one), [0], simulator).metrics["throughput_bps"][0]
            cells.append(f"{bps / 1e6:.3f} ({100 * (bps / case.cell_bps - 1):+.1f}%)")
        table.append(
            [case.ours, str(case.users), f"{case.distance_m:g}", f"{case.cell_bps / 1e6:.3f}", *cells]
        )
    return [
        "## ns-3's published test throughputs",
        "ns-3's test suites `lte-pf-ff-mac-scheduler` and `lte-rr-ff-mac-scheduler` state the throughput "
        "of users with full buffers at fixed distances, on 25 resource blocks without fading or errors. "
        "The table gives the cell's Mbit/s over two seconds. The column ns-3 is its own scheduler in our "
        "program, and so checks that program. The published values count RLC's headers, and ours do not.",
        markdown_table(table),
    ]


def _percent(ours: Floats, theirs: Floats) -> str:
    return _interval(statistics.ratio(100 * (ours - theirs), theirs), "+", 1)


def _interval(estimate: statistics.Estimate, sign: str = "", digits: int = 2) -> str:
    value, low, high = (None if one is None else f"{one:{sign}.{digits}f}" for one in estimate)
    return "-" if value is None else value if low is None else f"{value} [{low}, {high}]"
