import math

import numpy as np
import pytest
from concave import CONCAVE, PYTHON, Problem, exact_alpha_sum, exponential, problems, seeded, splits
from hypothesis import given
from hypothesis import strategies as st

from rrm_env.baselines.solvers.blocks import gea_sa, grbea, mea_sa, rbea, sa
from rrm_env.baselines.solvers.fluid import gea
from rrm_env.scenario.utility import Utility

PAPER = exponential(1000.0)
AMC = np.array([0, 1, 1.5, 2, 3, 4, 4.5])
sizes = st.sampled_from([1e-6, 0.5, 1.0, 3.0])


def test_figures_2_and_3():
    for solver in (sa, rbea, grbea, mea_sa, gea_sa):
        assert solver([0.7, 0.3], 3, 1000, PAPER.utility).tolist() == [2, 1]
    for solver in (sa, grbea, gea_sa):
        assert solver([0.7, 0.3], 3, 1000, PAPER.utility, [1050, 750]).tolist() == [1, 2]


@pytest.mark.parametrize(("pool", "slack"), [(CONCAVE, 1e-12), (PYTHON + CONCAVE[::3], 1e-2 / 2)])
@seeded(60)
@given(data=st.data(), blocks=st.integers(0, 7), size=sizes)
def test_brute_force_does_no_better(pool, slack, data, blocks, size):
    backlogged = data.draw(st.booleans())
    problem = data.draw(problems(pool, most=4, backlogged=backlogged))
    best = max(problem.earned(size * split) for split in splits(blocks, len(problem.known)))
    found = [solver(problem.quality, blocks, size, problem.utility, problem.queue) for solver in (sa, grbea)]
    for held in [*found, rbea(problem.quality, blocks, size, problem.utility)] if backlogged else found:
        assert held.min() >= 0
        assert held.sum() <= blocks
        assert problem.earned(size * held) >= best - slack * (1 + abs(best))


@seeded(120)
@given(problems(CONCAVE, most=12), st.integers(0, 300), sizes)
def test_theorem_5_and_the_rounded_fluid_optimum(problem, blocks, size):
    arguments = problem.quality, blocks, size, problem.utility, problem.queue
    needs = np.ceil(problem.caps() / size * (1 - 1e-13))

    def gains(held):
        rows = zip(problem.known, problem.quality * size, problem.queue, held, strict=True)
        return np.array([u.value(min(c * (x + 1), q)) - u.value(min(c * x, q)) for u, c, q, x in rows])

    for solver in (sa, grbea):
        held = solver(*arguments)
        assert (held <= needs).all()
        assert held.sum() == min(blocks, needs.sum())
        assert gains((held - 1).clip(0))[held > 0].min(initial=math.inf) >= gains(held).max() - 1e-12
    fluid, rounded = gea(problem.quality, blocks * size, problem.utility, problem.queue), gea_sa(*arguments)
    assert rounded.sum() == held.sum()
    assert (rounded >= np.floor(fluid / size - 1e-9)).all()
    assert (
        problem.earned(size * rounded) - 1e-9 <= problem.earned(size * held) <= problem.earned(fluid) + 1e-9
    )


def test_tied_amc_qualities_end_and_mea_sa_is_near():
    rng = np.random.default_rng(0)
    for _ in range(200):
        problem = Problem(rng.choice(AMC, 10), np.full(10, math.inf), [PAPER] * 10)
        best, *others = (
            problem.earned(25 * solver(problem.quality, 300, 25, PAPER.utility))
            for solver in (sa, rbea, mea_sa)
        )
        assert others[0] == pytest.approx(best, rel=1e-13)
        assert best * (1 - 1e-4) <= others[1] <= best * (1 + 1e-13)


@pytest.mark.parametrize("offset", [1e-6, 4000.0])
def test_alpha_100_in_exact_arithmetic(offset):
    quality, utility = np.array([9.0, 8.5, 9.5]), Utility(kind="alpha", alpha=100, offset=offset)
    best = max(splits(9, 3), key=lambda held: exact_alpha_sum(100, offset, quality * held))
    for solver in (sa, rbea, grbea):
        assert solver(quality, 9, 1.0, utility).tolist() == best.tolist()


def test_rbea_grants_many_blocks_a_round():
    held = rbea([1.0, 0.5], 10**12, 1.0, Utility(kind="alpha", alpha=0))
    assert held.tolist() == [10**12, 0]
    assert rbea([0.3, 0.3], 10**12, 1.0, Utility(kind="alpha", alpha=0)).sum() == 10**12


@pytest.mark.parametrize(("blocks", "size"), [(-1, 1.0), (2.5, 1.0), (3, 0.0), (3, math.nan)])
def test_bad_blocks_are_refused(blocks, size):
    with pytest.raises(ValueError, match="block"):
        sa([1.0], blocks, size, Utility())
