"""The barrier's system, by a factor of K."""

import math
from functools import cached_property

from ..backends import Launch
from ..backends.reference import vectors
from ..backends.reference.batch import HELD
from . import work
from .kkt import MOST_REFINEMENTS, Kkt, refine
from .saddle import SaddleSystem

SINGLE_BOOST = 5e-7  # which covers float32's rounding
# What float32's arithmetic must save to get a try: as work, and as a share of a step's. The factor
# is then large enough to gain as much again from its fewer bytes. A GPU's must be planned anew for
# float64, and needs the second share.
LEAST_SAVING, SAVED_SHARES = 5e5, (0.015, 0.2)
STRAINED = 4  # refinements of one solve, from which a sharper form of K is worth its price


class DirectSystem(SaddleSystem):
    """A large factor is in float32 for as long as the refinements that this takes cost less than it
    saves."""

    exact = True

    def __init__(self, kkt: Kkt) -> None:
        super().__init__(kkt.backend, kkt.A)
        self.kkt, self.has_corner, self.scaling = kkt, bool(kkt.corner), kkt.scaling
        self._totals, self._boost, self._step_refinements = self.backend.scalars(4), 0.0, 0
        self._tried = False  # a sharper form of K
        self._describe()
        least = max(LEAST_SAVING, SAVED_SHARES[self.backend.on_device] * self.step_work)
        # With Q off the diagonal, a rough start and predictor cost more steps than it saves.
        kkt.single = kkt.single_saving() >= least and not self.has_corner

    def _describe(self) -> None:
        self.description, (factor, solve) = self.kkt.description, self.kkt.work()
        # A corrector saves about a tenth of the steps.
        self.correctors = 1 + sum(factor > k * solve for k in (4, 10, 25))
        self.step_work = work.direct_step(factor, solve)
        self._spare = int(self.kkt.single_saving() / (work.REFINEMENT * solve))

    @cached_property
    def _launches(self) -> tuple[Launch, Launch, Launch]:
        """They make `diagonal` that of K, solve, and measure the residual."""
        backend, kkt, theta = self.backend, self.kkt, self.theta
        set_diagonal = backend.bind(vectors.reciprocal, theta, out=theta, a=-1.0, shift=1 / HELD)
        solve = kkt.bind(self.rhs, self.solution)
        measure = kkt.bind_residual(self.diagonal, self.rhs, self.solution, None, self._totals)
        backend.trim(self.A)
        return set_diagonal, solve, measure

    def update(self, boost: float) -> bool:
        self._launches[0]()
        self._boost, spent, self._step_refinements = boost, self._step_refinements, 0
        if self.kkt.single:
            factored = spent <= self._spare and self.kkt.factor(self.diagonal, SINGLE_BOOST)
            factored = factored or self._widen()
        else:
            factored = self.kkt.factor(self.diagonal, boost)
        self._describe()  # dissection may have found a cheaper order, or the device have failed
        return factored

    def _widen(self) -> bool:
        self.kkt.single = False
        self.backend.note("the factor changes from float32 to float64")
        return self.kkt.factor(self.diagonal, self._boost)

    def _sharpen(self) -> bool:
        """It is tried once."""
        tried, self._tried = self._tried, True
        if tried or not ((kkt := self.kkt.sharper()) and kkt.factor(self.diagonal, self._boost)):
            return False
        self.kkt.free()
        self.kkt = kkt
        del self._launches
        self.backend.note("the factor changes to a form that keeps more of the cones' digits")
        return True

    def solve(self, rows: float, columns: float = math.inf) -> float:
        excess = self._solve(rows, columns)
        if not self.kkt.single:
            strained = excess > 1 or self.refinements >= STRAINED
            return self._solve(rows, columns) if strained and self._sharpen() else excess
        self.first_residuals = 0.0, 0.0  # which would blame the regularisation for the rounding
        self._step_refinements += self.refinements
        if excess <= 1:
            return excess
        return self._solve(rows, columns) if self._widen() else math.inf

    def _solve(self, rows: float, columns: float) -> float:
        backend, kkt, (_, solve, measure) = self.backend, self.kkt, self._launches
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
            most = min(self._spare if kkt.single else math.inf, MOST_REFINEMENTS)
            system = kkt.invert, kkt.residual_for(self.diagonal), self.rhs, self.solution
            excess, self.refinements = refine(backend, *system, rows, weights, most)
        return excess

    def rest(self) -> None:
        self.kkt.free()
        self.backend.discard(self.solution)

    def retreat(self, why: str) -> bool:
        return self.kkt.retreat(why)
