"""Krylov solves of the saddle system: conjugate gradients on its Schur complement AθAᵀ + E."""

import math
from collections.abc import Callable

from ..backends import Array, Backend, Launch, Matrix, Product
from ..backends.reference import vectors
from .cg import ConjugateGradients
from .kkt import bind_schur
from .preconditioners import Diagonal
from .saddle import SaddleSystem

SCHUR_ITERATIONS = 20_000


class KrylovSystem(SaddleSystem):
    exact = False

    def __init__(
        self, backend: Backend, A: Matrix, preconditioner: Callable[..., Diagonal] = Diagonal
    ) -> None:
        super().__init__(backend, A)
        self.preconditioner = preconditioner(backend, A, self.theta, self.e)
        self.description = f"conjugate gradients with {self.preconditioner.description}"
        most = 20 * self.preconditioner.worth_iterations or SCHUR_ITERATIONS
        self.most_iterations = min(most, 100 + 10 * int(backend.reductions.sum(A.shape[0])))
        middle, rhs = backend.zeros(A.shape[1]), backend.zeros(A.shape[0])

        def apply(p: Array) -> tuple[Launch, Product]:
            prepare = backend.bind(vectors.scale, A.T.times(p), out=middle, d=self.theta)
            return prepare, A.times(middle)

        self.cg = ConjugateGradients(backend, apply, self.e, rhs, self.dy)
        parts = self.theta, self.g, self.h, self.dx, self.dy, rhs
        self._before, self._after = bind_schur(backend, A, *parts)
        self.correctors = 1 if self.preconditioner.worth_iterations else 0
        self._bound = self._warm = False
        self._seen = 0

    def update(self, boost: float) -> bool:
        preconditioner, self._warm = self.preconditioner, False
        recent, self._seen = self.cg.iterations - self._seen, self.cg.iterations
        if self._bound and 0 < recent <= preconditioner.worth_iterations:
            return True
        preconditioner.update()
        if preconditioner.rebinds or not self._bound:
            look_every = 2 if preconditioner.entries > self.A.entries else 8
            self.cg.precondition(preconditioner, look_every)
        self._bound = True
        return True

    def solve(self, rows: float, columns: float = math.inf) -> float:
        """A second solve with one matrix starts from the first: a corrector from its predictor."""
        self._before()
        left = self.cg.solve(rows, self.most_iterations, warm=self._warm)
        self._after()
        self._warm, self.exhausted = True, left > rows
        return left / max(rows, 1e-300)
