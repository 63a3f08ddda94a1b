"""`quasi-newton`'s default: the secant update, under the hybrid proximal extragradient safeguard.

With F = JG, the trial point is w = z − ηBF(z). If ‖w − z + ηF(w)‖ ≤ 0.9‖w − z‖, then
z⁺ = z − ηF(w) is nearer to every solution of a convex-concave problem, whatever B is.
"""

import math

from ..backends import Array
from ..linalg.secants import Secants
from ..options import QuasiNewton
from .coordinates import Coordinates, State
from .stepper import NOT_FINITE, Stepper

ACCEPT = 0.9  # any share below 1 keeps the guarantee
SHORTCUT = 0.95  # a trial point that beats the best ‖F‖ by this factor is taken as it is
SECANT_GROWTH, SECANT_SHRINKAGE = 2.0, 0.7  # of η
TRIALS = 120  # in one step, before the method gives up


def default_memory(size: int) -> int:
    """On a small problem the Gram matrix is cheap beside a step's overhead, so keep more."""
    return min(size, 100) if size <= 2000 else 20


class SecantStepper(Stepper):
    name = "quasi-newton"
    patience = 1000

    def __init__(self, space: Coordinates, start: Array, unit: float, options: QuasiNewton) -> None:
        super().__init__(space, start, unit)
        xp, L = space.xp, space.L
        self._projects = L.bounded and type(space) is Coordinates
        self._floor = xp.where(L.mask & self._projects, xp.zeros_like(start), -math.inf)
        self._pairs = Secants(space.backend, self._floor, options.memory or default_memory(L.size))
        self._field = self._reduced(self.state)
        self._best = self.backend.norm(self._field)
        self.eta = options.eta or 0.1 * (1 + self.backend.norm(start)) / (self._best or 1.0)

    def _reduced(self, state: State, room: Array | float = 0.0) -> Array:
        """F, less the part that presses on a bound by more than `room`."""
        xp, field = self.space.xp, self.L.J * self.space.balanced(state)
        if not self._projects:
            return field
        return xp.where(state.z <= self._floor, xp.minimum(field, room), field)

    def _visit(self, z: Array) -> tuple[State, Array, float] | None:
        """Evaluate at z and learn from it: the state, its field, and the curvature on the way."""
        state = self.space.state(self.space.confine(self.state.z, z))
        self.failure = "" if math.isfinite(state.norm) else NOT_FINITE
        if self.failure:
            return None
        field = self._reduced(state)
        return state, field, self._pairs.add(state.z, self.state.z, field, self._field)

    def advance(self) -> bool:
        z, norm = self.state.z, self.backend.norm
        for trial in range(TRIALS):
            self.backend.poll()
            if trial % 10 == 9:
                self._pairs.forget()
            visit = self._visit(self._pairs.step(z, self._field, self.eta))
            if visit is None:
                self.eta /= 4
                continue
            state, field, curvature = visit
            # Past η·curvature = −1 the step runs towards a point that repels the players.
            if self.eta * curvature < -1:
                self.eta = min(self.eta / 2, -0.9 / curvature)
                continue
            if (size := norm(field)) <= SHORTCUT * self._best:
                self._best = size
                return self._take(state, field)
            move, explicit = state.z - z, self.eta * self._reduced(state, z / self.eta)
            proximal = norm(move + explicit) < ACCEPT * norm(move)
            corrected = self.space.xp.maximum(z - explicit, self._floor)
            if proximal and (visit := self._visit(corrected)):
                return self._take(*visit[:2])
            self.eta *= SECANT_SHRINKAGE
        return False

    def _take(self, state: State, field: Array) -> bool:
        self.state = self.space.after(state)
        self._field = field if self.state is state else self._reduced(self.state)
        self.eta = min(SECANT_GROWTH * self.eta, 1e30)
        return True
