"""Solving with AθAᵀ + E where θ is zero for most columns, and for other ones each time."""

import numpy as np

from ..backends import Array, Backend, Matrix
from ..backends.matrices import Sparse
from .iterative import KrylovSystem


class ActiveSolver:
    def __init__(self, backend: Backend, A: Matrix) -> None:
        self._backend, self._A = backend, A
        # Gathering the active columns pays on the host, where it needs no transfer.
        self._gathers = isinstance(A, Sparse) and backend.xp is np
        self._whole = None if self._gathers else KrylovSystem(backend, A)
        self.passes = 0.0  # the last solve's work, in pairs of products with the whole matrix

    def solve(self, theta: Array, e: Array, h: Array, tolerance: float, most: int) -> Array:
        system = self._whole
        if system is None:
            assert isinstance(self._A, Sparse)
            active = np.flatnonzero(self._backend.host(theta))
            A, theta = Sparse.from_columns(self._A.flipped[active]), theta[active]
            system = KrylovSystem(self._backend, A)
        system.theta[...], system.e[...], system.h[...] = theta, e, h
        system.update(0.0)
        system.most_iterations, before = most, system.cg.iterations
        system.solve(tolerance)
        size = system.A.entries + 4 * h.shape[0]
        share = size / max(self._A.entries, 1) if self._gathers else 1.0
        self.passes = (system.cg.iterations - before) * share
        return system.dy
