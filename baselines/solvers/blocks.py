"""Dividing whole resource blocks among concave utilities (paper A, section V).

Each function maximises the sum of U_k(min(c_k B x_k, Q_k)) over whole x >= 0 summing to at most `blocks`,
where B is `block_size`. `quality` (c), `queue` (Q) and the result (x) are (K,). A block that no queue needs
is left over. A gain is the utility that one more block adds (equation 7), kept as a logarithm.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.fluid import solve_gea, solve_mea
from rrm_env.baselines.solvers.users import Users, checked_amount, checked_count, checked_users
from rrm_env.cell.utility.curves import demand, log_gain
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import kernel, leaf


def sa(
    quality: ArrayLike, blocks: int, block_size: float, utility: AnyUtilities, queue: ArrayLike | None = None
) -> Ints:
    """Sequential allocation: each block goes to the largest gain. Optimal (theorem 5); O(blocks K)."""
    users, blocks, size = _checked("sa", quality, blocks, block_size, utility, queue)
    return _sa(users, blocks, size, np.zeros(len(users.quality)))


def rbea(quality: ArrayLike, blocks: int, block_size: float, utility: AnyUtilities) -> Ints:
    """Resource-block-based elastic allocation (algorithm 4): the optimum for full buffers.

    Each round finds the user j whose next block gains least (equation 8), and counts everyone's further
    blocks that gain at least as much (equation 9). If those fit they are all granted, and if not, j is done.
    Equation 11's rounded inverse can fall one short and stall, so here it is only a first guess, which is
    checked against the gains themselves. A straight line, whose blocks all tie, takes as many as fit.
    O(K) a round, and at most K + blocks rounds.
    """
    return _rounds(*_checked("rbea", quality, blocks, block_size, utility, None))


def grbea(
    quality: ArrayLike, blocks: int, block_size: float, utility: AnyUtilities, queue: ArrayLike | None = None
) -> Ints:
    """Generalised RBEA (algorithm 5): the optimum for any queues.

    If the blocks can empty every queue they do. Otherwise it runs the rounds of `rbea`, in which a queue's
    last block gains only for the data that it carries, and an emptied user leaves. Unlike the printed
    algorithm it never subtracts from Q, as blocks count from zero, and it credits the last user's blocks.
    """
    return _grbea(*_checked("grbea", quality, blocks, block_size, utility, queue))


def mea_sa(quality: ArrayLike, blocks: int, block_size: float, utility: AnyUtilities) -> Ints:
    """MEA+SA (section V-A): `mea` rounded down, then `sa` for the at most K blocks left. Near optimal."""
    users, blocks, size = _checked("mea_sa", quality, blocks, block_size, utility, None)
    return _sa(users, blocks, size, solve_mea(users, blocks * size))


def gea_sa(
    quality: ArrayLike, blocks: int, block_size: float, utility: AnyUtilities, queue: ArrayLike | None = None
) -> Ints:
    """GEA+SA (section V-B): `gea` rounded down, then `sa` for the at most K blocks left. Near optimal."""
    users, blocks, size = _checked("gea_sa", quality, blocks, block_size, utility, queue)
    return _sa(users, blocks, size, solve_gea(users, blocks * size))


def _checked(
    solver: str, quality: ArrayLike, blocks: int, size: float, utility: AnyUtilities, queue: ArrayLike | None
) -> tuple[Users, int, float]:
    users = checked_users(solver, quality, utility, queue)
    return users, checked_count("blocks", blocks), checked_amount("block_size", size, positive=True)


@leaf
def blocks_needed(queue: float, per_block: float, most: int) -> int:
    """ceil(queue / per_block), up to `most`. A remainder that is only a rounding error gets no block."""
    return math.ceil(min(queue / per_block * (1.0 - 1e-13), most)) if per_block > 0.0 else 0


@leaf
def _gain(users: Users, size: float, k: int, held: int) -> float:
    """The log of what user k gains from one block more than `held`."""
    per_block = users.quality[k] * size
    served = held * per_block
    return log_gain(users.curves[k], users.tables, served, min(per_block, users.queue[k] - served))


@kernel
def _needs(users: Users, blocks: int, size: float) -> Ints:
    needs = np.empty(len(users.quality), np.int64)
    for k in range(len(needs)):
        needs[k] = blocks_needed(users.queue[k], users.quality[k] * size, blocks)
    return needs


@kernel
def _sa(users: Users, blocks: int, size: float, start: Floats) -> Ints:
    """Run SA, starting from the fluid allocation `start` rounded down to whole blocks."""
    needs = _needs(users, blocks, size)
    held, gains = np.empty(len(needs), np.int64), np.empty(len(needs))
    for k in range(len(needs)):
        held[k] = min(int(start[k] / size), needs[k], blocks)
        gains[k] = _gain(users, size, k, held[k])
        blocks -= held[k]
    for _ in range(blocks):
        best, most = -1, -math.inf
        for k in range(len(needs)):
            if held[k] < needs[k] and (best < 0 or gains[k] > most):
                best, most = k, gains[k]
        if best < 0:
            break
        held[best] += 1
        gains[best] = _gain(users, size, best, held[best])
    return held


@kernel
def _grbea(users: Users, blocks: int, size: float) -> Ints:
    needs, wanted = _needs(users, blocks, size), 0
    for need in needs:
        wanted += need
    return needs if wanted <= blocks else _rounds(users, blocks, size)


@kernel
def _rounds(users: Users, left: int, size: float) -> Ints:
    """The loop of algorithms 4 and 5. User k is in the paper's set Gamma while held[k] < limit[k]."""
    limit = _needs(users, left, size)
    held, extra, gains = np.empty(len(limit), np.int64), np.empty(len(limit), np.int64), np.empty(len(limit))
    for k in range(len(limit)):
        held[k] = 0
        gains[k] = _gain(users, size, k, held[k])
    while left > 0:
        worst, members = -1, 0
        for k in range(len(limit)):
            if held[k] < limit[k]:
                members += 1
                if worst < 0 or gains[k] < gains[worst]:
                    worst = k
        if members <= 1:
            if members == 1:
                held[worst] = min(held[worst] + left, limit[worst])
            break
        others = 0
        for k in range(len(limit)):
            extra[k] = 0
            if held[k] < limit[k] and others < left:
                most = min(limit[k], held[k] + left)
                extra[k] = _blocks_gaining(users, size, k, gains[worst], held[k] + 1, most) - held[k]
                others += extra[k] if k != worst else 0
        if others >= left:
            limit[worst] = held[worst]
            continue
        extra[worst] = min(extra[worst], left - others)
        for k in range(len(limit)):
            if extra[k] > 0:
                held[k] += extra[k]
                left -= extra[k]
                gains[k] = _gain(users, size, k, held[k])
    return held


@leaf
def _blocks_gaining(users: Users, size: float, k: int, gain: float, least: int, most: int) -> int:
    """How many of user k's blocks gain `gain` or more, given that `least` do, and counting up to `most`."""
    if least == most or _gain(users, size, k, least) < gain:
        return least
    # A block's gain lies between the slopes at its two ends, so the inverse slope is within one block.
    # Lowering the price a little settles a straight line's tie in favour of more blocks.
    per_block = users.quality[k] * size
    guess = demand(users.curves[k], users.tables, gain - math.log(per_block) - 1e-12) / per_block
    count = int(min(guess, most)) if guess > least + 1 else least + 1
    while count > least + 1 and _gain(users, size, k, count - 1) < gain:
        count -= 1
    while count < most and _gain(users, size, k, count) >= gain:
        count += 1
    return count
