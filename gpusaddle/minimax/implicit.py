"""`implicit`: z⁺ = z − η(J + ηH)⁻¹G, with a fixed η or the paper's adaptive rule.

The rule takes η = μ/‖G‖. μ grows by α at each step, and is halved until the step passes the
acceptance check L(x⁺, y) ≤ L(x⁺, y⁺) ≤ L(x, y⁺).
"""

import math

from ..backends import Array
from ..options import Implicit
from .coordinates import Coordinates, State
from .lagrangian import is_finite
from .stepper import NOT_FINITE, Stepper
from .systems import StepSolver, StepSystem, solve_directly

HALVINGS = 80  # of μ, or of a fixed step that met NaN, before the method gives up
# The least reduction of the residual that a Krylov solve must reach. Bounds make the system so
# ill-conditioned that a small residual says little about the step.
LOOSEST, LOOSEST_WITH_BOUNDS = 0.3, 1e-4
CYCLING = 25  # steps without progress, after which a step must also follow its linear model


class ImplicitStepper(Stepper):
    name = "implicit"

    def __init__(
        self, space: Coordinates, start: Array, unit: float, options: Implicit, solver: StepSolver
    ) -> None:
        super().__init__(space, start, unit)
        self.options, self._solver, self._mu = options, solver, options.mu / options.alpha
        self._first_norm, self.guarded = self.state.norm, True
        if options.eta is not None:
            self.patience = 2000  # a small fixed η is slow, not stuck

    def _reduction(self) -> float:
        """Tightens as ‖G‖ falls, which keeps Newton's superlinear rate."""
        if self._solver is solve_directly:
            return 0.0
        if self.options.eta is not None:
            return 1e-10
        loosest = LOOSEST_WITH_BOUNDS if self.L.bounded else LOOSEST
        return max(min(loosest, (self.state.norm / self._first_norm) ** 0.4), 1e-6)

    def advance(self) -> bool:
        following: State | None = self.state
        if self.state.norm > 0:
            system = StepSystem(self.space, self.state)
            following = self._adaptive(system) if self.options.eta is None else self._fixed(system)
        if following is None:
            return False
        self.state = self.space.after(following)
        return True

    def _solve(self, system: StepSystem, eta: float) -> Array | None:
        self.eta, self.failure = eta, ""
        self.backend.poll()
        d = self._solver(system, eta, self._reduction())
        if d is None or is_finite(self.backend, d):
            return d
        self.failure = NOT_FINITE
        return None

    def _fixed(self, system: StepSystem) -> State | None:
        assert self.options.eta is not None
        z, d = self.state.z, self._solve(system, self.options.eta)
        if d is None:
            self.failure = self.failure or "J + ηH is singular: choose another η, or leave it free"
            return None
        for halvings in range(HALVINGS):
            trial = self.space.confine(z, z + d / 2.0**halvings)
            self.bracket, following = self.space.bracket(z, trial), self.space.state(trial)
            if math.isfinite(following.norm + self.bracket.middle):
                return following
        self.failure = NOT_FINITE
        return None

    def _adaptive(self, system: StepSystem) -> State | None:
        options, state, norm = self.options, self.state, self.backend.norm
        size = norm(state.z)
        self._mu = 2 * min(options.alpha * self._mu, options.mu_max * max(1.0, size))
        met_nan = False
        for _ in range(HALVINGS):
            self._mu /= 2
            d = self._solve(system, self._mu / state.norm)
            met_nan |= bool(self.failure)
            if d is None:
                continue
            trial, length = self.space.confine(state.z, state.z + d), norm(d)
            if length <= 1e-17 * size:
                break
            self.bracket = self.space.bracket(state.z, trial)
            met_nan |= not math.isfinite(sum(self.bracket))
            if self._acceptable(system, trial - state.z, length):
                following = self.space.state(trial)
                met_nan |= not math.isfinite(following.norm)
                if math.isfinite(following.norm) and self._faithful(following, d):
                    return following
            # While μ is far above the step's length, halving it would hardly change the step.
            self._mu = min(self._mu, max(self._mu / 16, 4 * length))
        self.failure, self.bracket = NOT_FINITE if met_nan else "", None
        return None

    def _acceptable(self, system: StepSystem, d: Array, length: float) -> bool:
        """The paper's check, less what the solve's residual and the rounding of L can explain."""
        assert self.bracket is not None
        if self.bracket.holds(self._reduction() * self.state.norm * length):
            return True
        # L may be a small difference of large terms, whose rounding its own size does not show.
        # Gradients give the two differences without cancellation, by the midpoint rule.
        if length > 1e-5 * (1 + self.backend.norm(self.state.z)) or math.isnan(sum(self.bracket)):
            return False
        xp, J, z = self.backend.xp, self.L.J, self.state.z
        gains = []
        for own in (xp.where(J > 0, d, 0.0), xp.where(J < 0, d, 0.0)):
            gains.append(-self.backend.dot(J * self.space.state(z + d - own / 2).G, own))
        return min(gains) >= -1e-3 * self.state.norm * length

    def _faithful(self, following: State, d: Array) -> bool:
        """The check alone can let long steps cycle. The linear model predicts G⁺ = −Jd/η."""
        if self.idle < CYCLING or not self.guarded or following.norm < self.state.norm:
            return True
        residual = self.backend.norm(following.G + self.L.J * d / self.eta)
        return residual <= (0.5 + self._reduction()) * self.state.norm
