"""Solves with a K whose corner holds a Q that cannot be factored, through one with Q's diagonal.

Both have the same rows of A, so once those equations hold they go on holding. What is left is
positive definite in dx, and conjugate gradients solve it: Gould, Hribar and Nocedal's method.
"""

import math

from ..backends import Array
from .cg import MOST_ITERATIONS
from .quadratic import Quadratic
from .saddle import SaddleSystem

USUAL_ITERATIONS = 30  # for its price
INNER = 1e-6  # of its right-hand side: the accuracy of an iterative inner solve


class ProjectedSystem(SaddleSystem):
    exact = False
    correctors = 0

    def __init__(self, inner: SaddleSystem, Q: Quadratic) -> None:
        super().__init__(inner.backend, inner.A)
        self._inner, self._Q, self.scaling = inner, Q.matrix, inner.scaling
        self._diagonal = inner.backend.array(Q.diagonal)
        self.description = f"conjugate gradients in Q, over {inner.description}"
        self.step_work = USUAL_ITERATIONS * (inner.step_work / 4 + 3 * Q.matrix.entries)

    def update(self, boost: float) -> bool:
        self._inner.diagonal[...] = self.diagonal
        return self._inner.update(boost)

    def retreat(self, why: str) -> bool:
        return self._inner.retreat(why)

    def _missing(self, dx: Array) -> Array:
        """What the inner system's corner lacks of Q·dx, on the columns that move."""
        image = self.backend.multiply(self._Q.times(dx)) - self._diagonal * dx
        return self.backend.xp.where(self.theta > 0, image, 0.0)

    def solve(self, rows: float, columns: float = math.inf) -> float:
        backend, inner, n = self.backend, self._inner, self.A.shape[1]
        inner.rhs[...] = self.rhs
        excess = inner.solve(rows / 2, columns / 2)
        self.solution[...] = inner.solution
        self.exhausted = inner.exhausted
        r, last = self._missing(self.dx), math.inf
        p, image = backend.zeros(self.rhs.shape[0]), backend.zeros(n)  # image = the inner K's of p
        goal = columns if math.isfinite(columns) else 1e-2 * backend.norm(r)
        for _ in range(MOST_ITERATIONS):
            if not backend.norm(r) > goal:
                break
            backend.poll()
            inner.g[...], inner.h[...] = r, 0.0
            inner.solve(min(rows / 10, INNER * backend.norm(self.theta * r)) or 1.0)
            size = -backend.dot(r, inner.dx)
            p, image, last = inner.solution + size / last * p, r + size / last * image, size
            whole = image - self._missing(p[:n])
            if not (size > 0 and (curvature := -backend.dot(p[:n], whole)) > 0):
                self.solution += inner.solution  # all that is left of r belongs to dy
                break
            self.solution += size / curvature * p
            r = r - size / curvature * whole
        else:
            self.exhausted = True
        return max(excess, 1.0 * self.exhausted)
