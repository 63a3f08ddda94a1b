"""Counts of work, in the time that a sparse product takes for one entry: about a nanosecond.

The weights were fitted on LPs from applications. Only ratios of them decide anything.
"""

import math

from ..backends import Matrix
from ..backends.matrices import Sparse

DENSE_FLOPS = 40  # in that time
HOST_PENALTY = 20  # on work that a GPU leaves to the host: from data sheets, and not measured
SOLVES = 4  # in a step of the barrier
REFINEMENT = 0.6  # of a solve with the barrier's passes
SHARED_SIZE = 2e4  # entries, rows and columns from which set-up is worth a second thread
TRIFLE = 1e8  # about a tenth of a second, which is not worth a gamble


def is_shared(A: Matrix, threads: int) -> bool:
    """Whether parts of the set-up should run side by side."""
    return threads > 1 and A.size > SHARED_SIZE


def split_step(A: Matrix) -> float:
    return (2 if isinstance(A, Sparse) else 0.7) * A.entries + 3 * sum(A.shape) + 2000


def set_up(A: Matrix) -> float:
    """Of presolve and scaling; and, as it happens, of ordering K and laying out its factor."""
    return 400 * A.size


def barrier_steps(tol: float) -> float:
    return 10 + 2.5 * min(max(-math.log10(tol), 1), 12)


def direct_step(factor: float, solve: float) -> float:
    """Of the barrier, from the work of a factorisation and of a solve."""
    return factor + SOLVES * solve


def multigrid_step(A: Matrix) -> float:
    return 500 * A.entries


def sparse_factor(flops: float, entries: float, order: int) -> tuple[float, float]:
    """Of a factorisation, and of a solve with the barrier's own passes around it."""
    return flops / DENSE_FLOPS + 11 * entries + 30 * order, 1.3 * entries + 38 * order + 2e4


def single_saving(flops: float) -> float:
    """What float32 saves of a sparse factorisation."""
    return 0.45 * flops / DENSE_FLOPS


def blocks_factor(count: int, flops: float, entries: float, order: int) -> tuple[float, float]:
    """The same, for blocks side by side, from the counts of one."""
    return count * (flops / 20 + entries + 5 * order), count * (entries / 2 + 5 * order) + 1e5


def dense_factor(shape: tuple[int, int]) -> tuple[float, float]:
    """The same, for the smaller Schur complement of a dense matrix."""
    order, width = sorted(shape)
    factor = order**2 * (order / 3 + width) / DENSE_FLOPS + 3 * order * width
    return factor, order * (order + 2 * width) / 2 + 60 * sum(shape) + 2e4
