"""Predicted costs of the LP methods, in nominal seconds. Only their ratios decide anything."""

import math

import numpy as np

from ..backends import Backend, Matrix
from ..backends.matrices import Sparse
from ..linalg.direct import DirectSystem
from ..linalg.factor import dense_forecast
from ..lp.resident import Resident

CHEAP = 0.05  # nominal seconds that are not worth saving at the risk of a slow first-order solve
GPU_SPEED = 20  # times one core's memory bandwidth: from data sheets, and not measured
MULTIGRID_ENTRY = 3e-7  # one barrier step with multigrid, for each entry of A
ANALYSIS_PAIR = 1.5e-7  # forming and ordering the Schur complement, for each pair of entries
PAIR_BYTES = 100  # and the memory that this takes at its peak


def _speed(backend: Backend) -> float:
    return GPU_SPEED if backend.on_device else backend.threads**0.8


def _digits(tol: float) -> float:
    return min(max(-math.log10(tol), 1), 12)


def _split_step(backend: Backend, A: Matrix) -> float:
    entry = 1.1e-9 if isinstance(A, Sparse) else 5e-10
    return (entry * A.entries + 2.2e-9 * sum(A.shape)) / _speed(backend) + 1e-6


class Costs:
    def __init__(self, lp: Resident, tol: float) -> None:
        backend, self._lp = lp.backend, lp
        self._speed = _speed(backend)
        self._variables = lp.m + lp.n
        self.split_step, digits = _split_step(backend, lp.A), _digits(tol)
        self.barrier_steps = 6 + 2 * digits
        self.split = self.split_step * 2000 * 2.5 ** (digits - 4)  # where it converges at all
        self.multigrid = self.barrier_steps * MULTIGRID_ENTRY * lp.A.entries

    def barrier(self, system: DirectSystem) -> float:
        passes = 8 * self.split_step + 6e-8 * self._variables / self._speed + 1e-4
        return self.barrier_steps * (system.forecast.seconds + passes)

    def analysis(self) -> tuple[float, float]:
        """The seconds and the bytes that predicting a factorisation would itself take."""
        A = self._lp.A
        if not isinstance(A, Sparse):
            return 0.0, 0.0
        counts = np.diff(A.flipped.indptr).astype(float)
        pairs = float(np.sum(counts * np.minimum(counts + 1, 50) / 2))
        return ANALYSIS_PAIR * pairs, PAIR_BYTES * pairs


def expands(lp: Resident, hops: int = 8, many: int = 8000) -> bool:
    """Whether A looks like a random graph, whose factor fills in.

    A few hops from a row must reach many others, and taking those away must leave the rest in one
    piece. A grid fails the first test, and a tree the second.
    """
    A = lp.A
    if not isinstance(A, Sparse) or lp.m < many:
        return False
    rows, columns = A.csr, A.flipped
    # A factorisation sets dense rows and columns aside, so the walks do too.
    open_rows, open_columns = (np.diff(part.indptr) <= 10 * lp.m**0.5 for part in (rows, columns))

    def walk(hops: int, enough: float) -> int:
        candidates = np.flatnonzero(open_rows)
        front, reached = candidates[len(candidates) // 4 :: len(candidates) // 4 + 1], 0
        while hops and len(front) and reached < enough:
            across = np.unique(rows[front].indices)
            across = across[open_columns[across]]
            open_columns[across] = False
            front = np.unique(columns[across].indices)
            front = front[open_rows[front]][: int(enough) - reached + 1]
            open_rows[front] = False
            hops, reached = hops - 1, reached + len(front)
        return reached

    first, second = lp.m // 10, lp.m // 2
    return walk(hops, first) >= first and walk(hops, second) >= second


class GameCosts:
    """The two routes for a matrix game, the barrier's as if the matrix were dense."""

    def __init__(self, backend: Backend, A: Matrix, tol: float) -> None:
        (order, width), digits = sorted(A.shape), _digits(tol)
        self.split_step = _split_step(backend, A) + 2e-8 * (order + width)
        self.split = CHEAP + self.split_step * 400 * 2.5 ** (digits - 4)
        factor = dense_forecast(backend, order).seconds * (1 + 3 * width / order)
        self.barrier = (6 + 1.5 * digits) * (factor + 12 * self.split_step)
        copies = 8 * (4 * A.entries + 2 * order**2)
        self.fits = copies < min(backend.free_memory(), backend.on_host().free_memory()) / 2
