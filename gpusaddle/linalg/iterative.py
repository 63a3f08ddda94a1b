"""Krylov solves of the saddle system: conjugate gradients on its Schur complement AθAᵀ + E."""

from collections.abc import Callable

from ..backends import Array, Backend, Launch, Matrix, Product
from ..backends.reference import vectors
from .cg import ConjugateGradients
from .preconditioners import Diagonal
from .saddle import SaddleSystem


class KrylovSystem(SaddleSystem):
    exact = False

    def __init__(
        self, backend: Backend, A: Matrix, preconditioner: Callable[..., Diagonal] = Diagonal
    ) -> None:
        super().__init__(backend, A)
        self.preconditioner = preconditioner(backend, A, self.theta, self.e)
        self.description = f"conjugate gradients with {self.preconditioner.description}"
        self.most_iterations = min(20_000, 100 + 10 * int(backend.team.sum(A.shape[0])))
        middle, rhs = backend.zeros(A.shape[1]), backend.zeros(A.shape[0])

        def apply(p: Array) -> tuple[Launch, Product]:
            return backend.bind(vectors.scale, A.T.times(p), out=middle, d=self.theta), A.times(middle)

        self.cg = ConjugateGradients(backend, apply, self.e, rhs, self.dy)
        self._before = self.eliminate(self.g, self.h, middle, rhs)
        self._after = self.substitute(self.g, self.dy, self.dx)
        self._bound = self._warm = False

    def update(self, boost: float) -> bool:
        self.preconditioner.update()
        if self.preconditioner.rebinds or not self._bound:
            costly = self.preconditioner.entries > self.A.entries
            self.cg.precondition(self.preconditioner, 2 if costly else 8)
        self._bound, self._warm = True, False
        return True

    def solve(self, tolerance: float) -> float:
        """A second solve with one matrix starts from the first: a corrector from its predictor."""
        self._before()
        left = self.cg.solve(tolerance, self.most_iterations, warm=self._warm)
        self._after()
        self._warm = True
        return left
