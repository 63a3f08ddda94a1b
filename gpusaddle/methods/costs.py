"""Predicted costs of the LP methods, in nominal seconds. Only their ratios decide anything."""

import math

import numpy as np

from ..backends.matrices import Sparse
from ..linalg.direct import DirectSystem
from ..lp.resident import Resident

GPU_SPEED = 20  # times one core's memory bandwidth: from data sheets, and not measured
MULTIGRID_ENTRY = 3e-7  # one barrier step with multigrid, for each entry of A
ANALYSIS_PAIR = 1.5e-7  # forming and ordering the Schur complement, for each pair of entries
PAIR_BYTES = 100  # and the memory that this takes at its peak


class Costs:
    def __init__(self, lp: Resident, tol: float) -> None:
        backend, self._lp = lp.backend, lp
        self._speed = GPU_SPEED if backend.on_device else backend.threads**0.8
        self._variables = lp.m + lp.n
        entry = 1.1e-9 if isinstance(lp.A, Sparse) else 3e-10
        self.split_step = (entry * lp.A.entries + 2.2e-9 * self._variables) / self._speed + 1e-6
        digits = min(max(-math.log10(tol), 1), 12)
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
    """Whether a few hops reach most rows, as in a random graph, whose factor fills in."""
    A = lp.A
    if not isinstance(A, Sparse) or lp.m < many:
        return False
    rows, columns = A.csr, A.flipped
    # A factorisation sets dense rows and columns aside, so the walk does too.
    open_rows, open_columns = (np.diff(part.indptr) <= 10 * lp.m**0.5 for part in (rows, columns))
    front = np.flatnonzero(open_rows)[:: max(1, lp.m // 3)]
    reached = 0
    for _ in range(hops):
        across = np.unique(rows[front].indices)
        across = across[open_columns[across]]
        open_columns[across] = False
        front = np.unique(columns[across].indices)
        front = front[open_rows[front]]
        open_rows[front] = False
        reached += len(front)
        if reached > max(many, min(0.3 * lp.m, 20 * many)):
            return True
    return False
