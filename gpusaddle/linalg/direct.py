"""The barrier's system by a factor of K, and which factor suits a matrix."""

import math
from functools import cached_property, partial

from ..backends import Backend, Launch, Matrix
from ..backends.budget import Budget
from ..backends.matrices import Sparse
from ..backends.reference import vectors
from ..backends.reference.batch import HELD
from . import work
from .kkt import Kkt, SchurKkt, SparseKkt, refine
from .ordering import Limits
from .quadratic import EMPTY, Quadratic
from .saddle import SaddleSystem


class DirectSystem(SaddleSystem):
    exact = True

    def __init__(self, kkt: Kkt) -> None:
        super().__init__(kkt.backend, kkt.A)
        self.kkt, self.has_corner = kkt, bool(kkt.corner)
        self._diagonal, self._totals = self.backend.zeros(self.rhs.size), self.backend.scalars(4)
        self._describe()

    def _describe(self) -> None:
        self.description, (factor, solve) = self.kkt.description, self.kkt.work()
        # A corrector saves about a tenth of the steps.
        self.correctors = 1 + sum(factor > k * solve for k in (4, 10, 25))
        self.step_work = factor + work.SOLVES * solve

    @cached_property
    def _launches(self) -> tuple[Launch, Launch, Launch]:
        """They set the diagonal, solve, and measure the residual."""
        backend, kkt, n, diagonal = self.backend, self.kkt, self.A.shape[1], self._diagonal
        set_diagonal = backend.chain(
            backend.bind(vectors.reciprocal, self.theta, out=diagonal[:n], a=-1.0, shift=1 / HELD),
            backend.bind(vectors.store, self.e, out=diagonal[n:]),
        )
        solve, residual = kkt.bind(self.rhs, self.solution), backend.zeros(self.rhs.size)
        measure = kkt.bind_residual(diagonal, self.rhs, self.solution, residual, self._totals)
        backend.trim(self.A)
        return set_diagonal, solve, measure

    def update(self, boost: float) -> bool:
        self._launches[0]()
        factored = self.kkt.factor(self._diagonal, boost)
        self._describe()  # dissection may have found a cheaper order, or the device have failed
        return factored

    def solve(self, rows: float, columns: float = math.inf) -> float:
        backend, (_, solve, measure) = self.backend, self._launches
        solve()
        self.refinements = 0
        if math.isinf(min(rows, columns)):
            return 0.0
        measure()
        totals = backend.read(self._totals)
        self.first_residuals = math.sqrt(totals[0]) / rows, math.sqrt(totals[2]) / columns
        if (excess := math.hypot(*self.first_residuals)) > 1:
            weights = backend.zeros(self.rhs.size) + 1
            weights[: self.A.shape[1]] = rows / columns
            residual = partial(self.kkt.residual, self._diagonal)
            excess, self.refinements = refine(
                backend, self.kkt.invert, residual, self.rhs, self.solution, rows, weights
            )
        return excess

    def rest(self) -> None:
        self.kkt.free()

    def retreat(self, why: str) -> bool:
        return self.kkt.retreat(why)


def dense_fits(backend: Backend, shape: tuple[int, int], copies: int = 2) -> bool:
    """Whether there is room for so many more copies of A, and for its Gram matrix and factor."""
    needed = 8 * (copies * math.prod(shape) + 2 * min(shape) ** 2)
    return needed <= min(backend.free_memory(), backend.on_host().free_memory() / 2)


def is_sparse(A: Matrix, Q: Quadratic) -> bool:
    """Whether a sparse factorisation suits it better than a dense one."""
    full = math.prod(A.shape) <= 3 * A.entries and A.entries > 2500
    return isinstance(A, Sparse) and (Q.is_coupled or not full)


class Planner:
    """Finds the direct system for one pattern. Asked again with more to spend, it goes on.

    `most_work` limits a factorisation, and `effort` all the ordering so far.
    """

    def __init__(
        self, backend: Backend, A: Matrix, Q: Quadratic = EMPTY, again: bool = False
    ) -> None:
        self.kkt = SparseKkt(backend, A, Q, again) if is_sparse(A, Q) else SchurKkt(backend, A)
        penalty = work.HOST_PENALTY if backend.on_device and backend.factor_obstacle() else 1
        self._flops = work.DENSE_FLOPS / penalty  # for each unit of work

    def order(self, budget: Budget, most_work: float, effort: float) -> None:
        """The host's part for a sparse A, which may run beside other work."""
        assert isinstance(self.kkt, SparseKkt)
        self.kkt.order(budget, Limits(most_work * self._flops, effort))

    def system(self, most_work: float = math.inf, effort: float = math.inf) -> DirectSystem | None:
        """None if a factor would not fit in memory, or a limit is passed."""
        if isinstance(kkt := self.kkt, SparseKkt):
            found = kkt.analyse(most_work * self._flops, effort)
        else:
            found = kkt.work()[0] <= most_work and dense_fits(kkt.backend, kkt.A.shape)
        return DirectSystem(kkt) if found else None
