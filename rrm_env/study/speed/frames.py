"""The cost of a frame, of a solver, and of the environment within training."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from rrm_env import baselines
from rrm_env.baselines.solvers.fluid import gea
from rrm_env.baselines.solvers.time_sharing import ts
from rrm_env.cell.utility.packing import pack
from rrm_env.envs.external import ExternalCell
from rrm_env.envs.single import CellEnv
from rrm_env.ns3.build import Ns3Error
from rrm_env.ns3.env import Ns3Env
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.utility import Utility
from rrm_env.study.speed import plain
from rrm_env.study.speed.timing import Measurement, Work, costs_us, run_by, stepping

_PLAIN_PF = {"pf": {"fairness": 1, "bias": dict.fromkeys(("voice", "video", "gaming"), 0)}}


class _Case(NamedTuple):
    name: str
    most_steps: float  # of CartPole
    ours: Work
    numpy: Callable[[], Any] | None = None  # returns a reward for each cell and frame
    least_gain: float | None = None  # over that


def frame_costs(repeats: int) -> Iterator[Measurement]:
    """Per cell and frame, on one core, with the channel and the resets."""
    cartpole = stepping(gym.make("CartPole-v1"), 1, 5000)
    for case in _cases():
        works = [cartpole, case.ours, *([_counted(case.numpy)] if case.numpy else [])]
        unit, cost, *numpy = costs_us(*works, repeats=repeats)
        detail = f"{cost:.3g} us; CartPole {unit:.3g} us"
        if numpy:
            detail += f"; NumPy {numpy[0]:.4g} us"
        yield Measurement(case.name, cost / unit, "CartPole steps", at_most=case.most_steps, detail=detail)
        if case.least_gain:
            gain = numpy[0] / cost
            yield Measurement("the same, against plain NumPy", gain, "times faster", at_least=case.least_gain)


def task_cost(name: str, baseline: str, repeats: int) -> Iterator[Measurement]:
    """A frame of a task with schedulers of its own, against one of Deadline with `pf` at the same size."""
    env: Any = gym.make_vec(f"rrm_env/{name}-v0", 64)
    scenario = env.scenario
    deadline = gym.make_vec("rrm_env/Deadline-v0", 64, users=scenario.users, baselines=_PLAIN_PF)
    ours, theirs = costs_us(run_by(env, baseline), run_by(deadline, "pf"), repeats=min(repeats, 3))
    case = f"64 cells of {name}, {scenario.users} x {scenario.cell.subchannels}, {baseline}"
    detail = f"{ours:.3g} us; Deadline {theirs:.3g} us"
    yield Measurement(case, ours / theirs, "frames of Deadline", at_most=1, detail=detail)


def external_cost(repeats: int) -> Iterator[Measurement]:
    """One frame of an `ExternalCell` with the shipped agent, on measurements from an episode of Deadline."""
    env, cell = CellEnv("Deadline"), ExternalCell("Deadline")
    policy, info = baselines.make("learned", cell), dict[str, Any]()
    frames: list[dict[str, Any]] = []
    env.reset(seed=0)
    for _ in range(env.scenario.frames):
        report = env.report
        frames.append(
            {
                "snr_db": 10 * np.log10(report.snr * env.scenario.cell.equal_power_w),
                "queue_bits": report.queue,
                "delay_s": report.delay,
                "head_bits": report.head_bits,
                "delivered_bits": info.get("served_bits"),
                "dropped_bits": info.get("dropped_bits"),
                "active": report.active,
                "free": report.free,
            }
        )
        info = env.step(policy.allocate(report))[4]

    def episode() -> int:
        cell.reset()
        return len([policy.allocate(cell.measure(**measured)) for measured in frames])

    unit, cost = costs_us(stepping(gym.make("CartPole-v1"), 1, 5000), episode, repeats=repeats)
    case, detail = "ExternalCell, 16 x 25, measure and learned", f"{cost:.3g} us; CartPole {unit:.3g} us"
    yield Measurement(case, cost / unit, "CartPole steps", at_most=30, detail=detail)


def ns3_gain(repeats: int) -> Iterator[Measurement]:
    """Frames a second of a batch of LTE against ns-3, both with `pf`. It needs ns-3."""
    try:
        env = Ns3Env("LTE")
    except Ns3Error:
        return
    with env:
        ours, theirs = costs_us(
            run_by(gym.make_vec("rrm_env/LTE-v0", 64), "pf"), run_by(env, "pf"), repeats=min(repeats, 3)
        )
    detail = f"{1e6 / ours:,.0f} frames a second; ns-3 {1e6 / theirs:,.0f}"
    yield Measurement(
        "64 cells of LTE against ns-3, pf", theirs / ours, "times faster", at_least=100, detail=detail
    )


def solver_costs(repeats: int) -> Iterator[Measurement]:
    """`gea` and `ts` at 30 users against SLSQP, which is given the gradient."""
    rng = np.random.default_rng(0)
    quality, queue = rng.uniform(0.2, 1, 30), rng.uniform(50, 600, 30)
    saturating = pack(Utility(kind="exponential", scale=1000), 30)
    logarithmic = pack(Utility(kind="log1p", scale=0.1), 30)
    yield _against_slsqp(
        "gea",
        lambda: gea(quality, 7500.0, saturating, queue) / 7500,
        lambda x: (np.exp(-7.5 * quality * x).sum(), -7.5 * quality * np.exp(-7.5 * quality * x)),
        queue / quality / 7500,
        repeats,
    )
    rate = np.log2(1 + rng.exponential(5, 30))
    yield _against_slsqp(
        "ts",
        lambda: ts(rate, logarithmic),
        lambda x: (-np.log1p(rate * x / 0.1).sum(), -rate / (0.1 + rate * x)),
        np.ones(30),
        repeats,
    )


def thread_gain(repeats: int) -> Iterator[Measurement]:
    """Large batches on two threads against one. Deadline's arrivals and walks are drawn on one thread."""
    cases: Any = ("Fairness", 64, {"frames": 100}), ("Deadline", 512, {"users": 32})
    for name, cells, sizes in cases:
        envs: Any = [gym.make_vec(f"rrm_env/{name}-v0", cells, threads=count, **sizes) for count in (1, 2)]
        action, frames = _sampled(envs[0])[1], envs[0].scenario.frames
        one, two = costs_us(*(stepping(env, action, frames) for env in envs), repeats=min(repeats, 3))
        case, detail = f"{cells} cells of {name}, two threads", f"{two:.3g} us; one thread {one:.3g} us"
        yield Measurement(case, one / two, "times faster", at_least=1.6, detail=detail)


def training_share(repeats: int) -> Iterator[Measurement]:
    """The part of PPO's time on `Deadline`, with the cell's reward, that the environment takes."""
    import torch
    from stable_baselines3.common.logger import Logger

    from rrm_env.agents.recipes.layers import load_recipe
    from rrm_env.agents.training.reinforcement import Learner

    torch.set_num_threads(1)
    scenario = load_scenario("Deadline")
    learner = Learner(scenario, load_recipe(scenario, None, {"signal": "lasting"}), 0, 0, Logger(None, []))
    learner.learn()
    vec_env = learner.model.env
    step, spent = vec_env.step_wait, [0.0]

    def timed() -> Any:
        start = time.perf_counter()
        result = step()
        spent[0] += time.perf_counter() - start
        return result

    vars(vec_env)["step_wait"] = timed
    start, before = time.perf_counter(), learner.steps
    while learner.steps - before < vec_env.num_envs * scenario.frames:  # one episode, with its reset
        learner.learn()
    total = time.perf_counter() - start
    detail = f"{(learner.steps - before) / total:,.0f} frames a second"
    case = "the environment within PPO on Deadline"
    yield Measurement(case, 100 * spent[0] / total, "% of the time", at_most=15, detail=detail)


def _cases() -> Iterator[_Case]:
    env: Any
    env, action = _sampled(gym.make("rrm_env/TimeSharing-v0"))
    numpy = partial(plain.time_sharing, env.scenario, action[None])
    yield _Case("step, TimeSharing", 1, stepping(env, action, 5000), numpy)

    env, action = _sampled(gym.make("rrm_env/Elastic-v0"))
    yield _Case("step, Elastic", 1, stepping(env, action, 5000), partial(plain.elastic, env.scenario, action))

    env, action = _sampled(gym.make_vec("rrm_env/TimeSharing-v0", 256))
    numpy = partial(plain.time_sharing, env.scenario, action)
    yield _Case("256 cells of TimeSharing", 1 / 15, stepping(env, action, env.scenario.frames), numpy)

    for name, most_steps in (("Deadline", 0.7), ("Churn", 1.2)):
        env, action = _sampled(gym.make_vec(f"rrm_env/{name}-v0", 64))
        yield _Case(f"64 cells of {name}, step", most_steps, stepping(env, action, env.scenario.frames))

    env = gym.make_vec("rrm_env/Deadline-v0", 64, users=32, baselines=_PLAIN_PF)
    numpy = partial(plain.deadline, env.scenario)
    yield _Case("64 cells of Deadline, 32 x 25, pf", 2, run_by(env, "pf"), numpy)

    env = gym.make("rrm_env/Deadline-v0", users=32, baselines=_PLAIN_PF)
    yield _Case("one cell of Deadline, 32 x 25, pf", 4, run_by(env, "pf"))

    env = gym.make("rrm_env/Fairness-v0")
    yield _Case("Fairness, 50 x 512, fpa", 25, run_by(env, "fpa"), partial(plain.fairness, env.scenario), 5)

    yield _Case("SemiElastic, 10 x 500, dis", 500, run_by(gym.make("rrm_env/SemiElastic-v0"), "dis"))


def _counted(play: Callable[[], Any]) -> Work:
    return lambda: int(np.size(play()))


def _sampled(env: Any) -> tuple[Any, Any]:
    env.action_space.seed(0)
    return env, env.action_space.sample()


def _against_slsqp(name: str, ours: Callable[[], Any], loss: Any, caps: Any, repeats: int) -> Measurement:
    from scipy.optimize import Bounds, minimize

    def theirs() -> Any:
        budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}
        start = caps / caps.sum()
        return minimize(
            loss, start, jac=True, method="SLSQP", bounds=Bounds(0, caps), constraints=budget, tol=1e-9
        ).x

    fast, slow = costs_us(
        lambda: len([ours() for _ in range(1000)]), lambda: len([theirs() for _ in range(5)]), repeats=repeats
    )
    detail = f"{fast:.3g} us; SLSQP {slow:,.0f} us; shares differ by {np.abs(ours() - theirs()).max():.0e}"
    return Measurement(
        f"{name} at 30 users, against SLSQP", slow / fast, "times faster", at_least=100, detail=detail
    )
