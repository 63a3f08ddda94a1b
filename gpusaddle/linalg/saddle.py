"""The system of one implicit step on an LP: [[−1/θ, Aᵀ], [A, E]] (dx, dy) = (g, h)."""

import math
from typing import Any

from ..backends import Array, Backend, Matrix


class SaddleSystem:
    """The caller fills `theta` and `e`, calls `update`, and then solves for any `g` and `h`.

    θ and E are diagonal. E is positive; θ is too, or zero for a column that must not move.
    """

    description: str
    exact: bool  # whether a solve that misses its tolerance means a bad factorisation
    has_corner = False  # whether it holds Q off its diagonal too
    scaling: Any = None  # of the cones, if it takes any: the caller sets that too
    exhausted = False  # whether the last solve ran out of iterations
    refinements = 0  # that the last solve took
    first_residuals = 0.0, 0.0  # of the rows and the columns, over their goals, before those
    step_work = 0.0  # of an update and its solves, where that can be counted
    correctors: int  # how many further solves are cheap beside an update

    def __init__(self, backend: Backend, A: Matrix) -> None:
        self.backend, self.A = backend, A
        m, n = A.shape
        # The barrier treats columns and rows alike, so θ and E are one vector.
        self.diagonal, self.rhs, self.solution = (backend.zeros(n + m) for _ in range(3))
        self.theta, self.g, self.dx = self.diagonal[:n], self.rhs[:n], self.solution[:n]
        self.e, self.h, self.dy = self.diagonal[n:], self.rhs[n:], self.solution[n:]

    def add_q_diagonal(self, diagonal: Array) -> None:
        """To 1/θ: Q's diagonal joins the barrier's Hessian."""
        theta = self.theta[: diagonal.shape[0]]
        theta /= 1 + theta * diagonal

    def update(self, boost: float) -> bool:
        """Take in new diagonals, with the share `boost` added for safety; False on failure.

        It may overwrite θ.
        """
        raise NotImplementedError

    def solve(self, rows: float, columns: float = math.inf) -> float:
        """Set `dx` and `dy`, aiming at these residuals; return the multiple of them left."""
        raise NotImplementedError

    def rest(self) -> None:
        """Free what the next `update` will make anew."""

    def retreat(self, why: str) -> bool:
        """Move the factorisation from a device to the host; False if it is not on one."""
        return False
