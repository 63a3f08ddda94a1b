"""The barrier's system, by a factor of K."""

import math
from functools import cached_property

from ..backends import Launch
from ..backends.reference import vectors
from ..backends.reference.batch import HELD
from . import work
from .kkt import Kkt, refine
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
            system = self.kkt.invert, self.kkt.residual_for(self._diagonal), self.rhs, self.solution
            excess, self.refinements = refine(backend, *system, rows, weights)
        return excess

    def rest(self) -> None:
        self.kkt.free()

    def retreat(self, why: str) -> bool:
        return self.kkt.retreat(why)
