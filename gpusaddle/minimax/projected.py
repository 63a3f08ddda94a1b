"""`implicit` and `quasi-newton` on a box, a simplex or a ball.

With F = JG and P the projection, R(z) = (z − P(z − tF))/t is F in the interior, and zero just at
the solutions. The trial is the implicit step on R, (I/η + R′)d = −R, with R′ from Hessian products
or from secants, put onto the face that P picks. A trial that does not lower ‖R‖ serves as the
first half of an extragradient step, which nears every solution of a convex-concave problem.
"""

import math

from ..backends import Array
from ..linalg.gmres import solve_gmres
from ..linalg.secants import Secants
from ..options import Implicit, QuasiNewton
from .coordinates import Coordinates, State
from .secant import ACCEPT, SHORTCUT, TRIALS, default_memory
from .stepper import NOT_FINITE, Stepper
from .systems import FEWEST_VECTORS, basis_size

PROJECTED_GROWTH, PROJECTED_SHRINKAGE = 3.0, 0.4  # of η
REDUCTION = 0.1  # of the residual, by GMRES


class ProjectedStepper(Stepper):
    def __init__(
        self, space: Coordinates, start: Array, unit: float, options: Implicit | QuasiNewton
    ) -> None:
        super().__init__(space, start, unit)
        assert self.L.region is not None
        self.name, self.region, self._pairs = options.name, self.L.region, None
        if isinstance(options, QuasiNewton):
            memory = options.memory or default_memory(self.L.size)
            self._pairs = Secants(self.backend, -math.inf + 0 * start, memory)
            self.patience = 1000
        self._t = self._stable_length()
        self._R = self._residual(self.state)
        self._best, self.eta = self.backend.norm(self._R), options.eta or self._t
        self._fixed = isinstance(options, Implicit) and options.eta is not None

    def _stable_length(self) -> float:
        """About 1/‖F′‖, from one short projected step."""
        state, norm = self.state, self.backend.norm
        field = self.L.residual(state.z, state.gradient)
        t = 1e-3 * (1 + norm(state.z)) / (norm(field) or 1.0)
        near = self.space.state(self.region.project(state.z - t * field))
        change = norm(self.region.parallel(near.G - state.G))
        return min(norm(near.z - state.z) / change, 1e4 * t) if change > 0 else 1e3 * t

    def _pushed(self, state: State) -> Array:
        return state.z - self._t * self.L.J * state.G

    def _residual(self, state: State) -> Array:
        return (state.z - self.region.project(self._pushed(state))) / self._t

    def _proposal(self) -> Array:
        state, t = self.state, self._t
        if self._pairs:
            return self._pairs.step(state.z, self._R, self.eta)
        derivative, shift = self.region.derivative(self._pushed(state)), 1 / self.eta

        def apply(v: Array) -> Array:
            return shift * v + (v - derivative(v - t * self.L.J * self._H.product(v))) / t

        most = min(self.L.size, max(basis_size(self.L), FEWEST_VECTORS // 2))
        reduction = 1e-10 if self._fixed else min(REDUCTION, (self._best / self.unit) ** 0.3 + 1e-6)
        return state.z + solve_gmres(self.backend, apply, -self._R, reduction, most)

    def _visit(self, z: Array) -> tuple[State, Array, float] | None:
        """Evaluate at z and learn from it: the state, its R, and R's curvature on the way."""
        self.failure, dot = NOT_FINITE, self.backend.dot
        if not math.isfinite(dot(z, z)) or not math.isfinite((state := self.space.state(z)).norm):
            return None
        self.failure, R, move = "", self._residual(state), z - self.state.z
        if self._pairs:
            return state, R, self._pairs.add(z, self.state.z, R, self._R)
        return state, R, dot(move, R - self._R) / (dot(move, move) or 1.0)

    def advance(self) -> bool:
        old, region, norm, J = self.state, self.region, self.backend.norm, self.L.J
        if not self._pairs:
            self._H = self.L.hessian(old.z, old.G)
        for _ in range(TRIALS):
            self.backend.poll()
            if plain := self.eta < self._t and not self._fixed:
                trial = region.project(old.z - self.eta * J * old.G)
            else:
                trial = region.settle(self._proposal(), self._pushed(old))
            if not (visit := self._visit(trial)):
                self.eta /= 4
                continue
            state, R, curvature = visit
            # Past η·curvature = −1 the step runs towards a point that repels the players.
            if self.eta * curvature < -1 and not (self._fixed or plain):
                self.eta = min(self.eta / 2, -0.9 / curvature)
                continue
            if self._fixed or norm(R) <= SHORTCUT * self._best:
                return self._take(state, R)
            move, explicit = trial - old.z, self.eta * J * state.G
            proximal = norm(region.unopposed(trial, move + explicit)) < ACCEPT * norm(move)
            if proximal and (visit := self._visit(region.project(old.z - explicit))):
                return self._take(*visit[:2])
            self.eta *= PROJECTED_SHRINKAGE
        return False

    def _take(self, state: State, R: Array) -> bool:
        self.state, self._R, self._best = state, R, min(self._best, self.backend.norm(R))
        self.eta = self.eta if self._fixed else min(PROJECTED_GROWTH * self.eta, 1e30)
        return True
