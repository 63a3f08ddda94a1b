"""GMRES without restarts, for products that are dear or slightly unsymmetric."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ..backends import Array, Backend
from ..backends.reference.vectors import quotient
from .cg import LOOK_EVERY


def solve_gmres(
    backend: Backend, apply: Callable[[Array], Array], b: Array, reduction: float, most: int
) -> Array:
    """Solve Kx = b until the residual has fallen by `reduction`, keeping up to `most` vectors."""
    xp, size = backend.xp, backend.norm(b)
    if not size > 0:
        return xp.zeros_like(b)
    basis, columns = backend.zeros((most + 1, b.shape[0])), backend.zeros((most, most + 1))
    basis[0, :] = b / size
    problem = _LeastSquares(size, most)
    look_every = LOOK_EVERY if backend.on_device else 1
    for k in range(most):
        w, known = apply(basis[k, :]), basis[: k + 1, :]
        for _ in range(2):  # Gram–Schmidt twice is enough
            shares = known @ w
            w = w - shares @ known
            columns[k, : k + 1] += shares
        columns[k, k + 1] = xp.sqrt(xp.sum(w * w))
        basis[k + 1, :] = quotient(xp, w, columns[k, k + 1])
        if (k + 1) % look_every == 0 or k + 1 == most:
            fresh = backend.host(columns[problem.count : k + 1, :])
            if not all(problem.add(column) > reduction * size for column in fresh):
                break
            backend.poll()
    return backend.array(problem.solution()) @ basis[: problem.count, :]


class _LeastSquares:
    """The Hessenberg problem on the host, made triangular a column at a time."""

    def __init__(self, size: float, most: int) -> None:
        self._rotations, self._triangle = np.eye(most + 1), np.zeros((most, most))
        self._size, self.count = size, 0

    def add(self, column: Array) -> float:
        """Returns the residual's norm; zero for a column that adds nothing and is left out."""
        k, Q = self.count, self._rotations
        turned = Q[: k + 2, : k + 2] @ column[: k + 2]
        length = math.hypot(turned[k], turned[k + 1])
        if not length > 0:
            return 0.0
        c, s = turned[k] / length, turned[k + 1] / length
        Q[k : k + 2] = np.array([[c, s], [-s, c]]) @ Q[k : k + 2]
        self._triangle[:k, k], self._triangle[k, k] = turned[:k], length
        self.count += 1
        return self._size * abs(Q[k + 1, 0])

    def solution(self) -> Array:
        k = self.count
        right = self._size * self._rotations[:k, 0]
        return solve_triangular(self._triangle[:k, :k], right, check_finite=False) if k else right
