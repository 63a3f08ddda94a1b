"""The treatments of non-negativity. Each gives a method an unconstrained function of its own z."""

import math
from typing import NamedTuple

from ..backends import Array
from ..backends.reference import smooth
from .lagrangian import Lagrangian

VALUE_ROUNDING = 16 * 2.2e-16  # of a value of L: smaller differences say nothing


class State(NamedTuple):
    z: Array  # in the method's coordinates
    G: Array
    norm: float  # of G; NaN or infinite where the user's gradient is
    point: Array  # in the user's coordinates
    gradient: Array  # of the user's L


class Bracket(NamedTuple):
    """The three values of the acceptance check."""

    lower: float  # L(x⁺, y)
    middle: float  # L(x⁺, y⁺)
    upper: float  # L(x, y⁺)

    def holds(self, slack: float = 0.0) -> bool:
        slack += VALUE_ROUNDING * max(map(abs, self))
        ordered = self.lower - slack <= self.middle <= self.upper + slack
        return ordered and math.isfinite(sum(self))


class Coordinates:
    """The user's own: for a problem with no bounds, or a method that projects."""

    def __init__(self, L: Lagrangian) -> None:
        self.L, self.backend, self.xp = L, L.backend, L.backend.xp

    def enter(self, point: Array) -> State:
        return self.state(point)

    def leave(self, z: Array) -> Array:
        return z

    def value(self, z: Array) -> float:
        return self.L.value(self.leave(z))

    def state(self, z: Array, gradient: Array | None = None) -> State:
        point = self.leave(z)
        gradient = self.L.gradient(point) if gradient is None else gradient
        G = self._pull_back(z, gradient)
        return State(z, G, self.backend.norm(G), point, gradient)

    def _pull_back(self, z: Array, gradient: Array) -> Array:
        return gradient

    def curvature(self, state: State) -> tuple[Array, Array]:
        """`scale` and `diagonal`: the Hessian is diag(diagonal) + diag(scale)·H·diag(scale)."""
        return self.xp.ones_like(state.z), self.xp.zeros_like(state.z)

    def balanced(self, state: State) -> Array:
        """G, or a rescaling of it with the same zeros that is easier to learn from secants."""
        return state.G

    def confine(self, z: Array, trial: Array) -> Array:
        """The trial point, pulled back to where the function exists."""
        return trial

    def after(self, state: State) -> State:
        """What the treatment does between steps."""
        return state

    def bracket(self, z: Array, trial: Array) -> Bracket:
        nx, concat = self.L.nx, self.xp.concat
        mixed = concat([trial[:nx], z[nx:]]), trial, concat([z[:nx], trial[nx:]])
        return Bracket(*map(self.value, mixed))


class Squares(Coordinates):
    """Z = z², with the detachment step that frees an entry which zero has trapped."""

    MOST_HALVED = 12  # of η₀, in one step

    def __init__(self, L: Lagrangian) -> None:
        super().__init__(L)
        self._squared, self._eta = self.xp.astype(L.mask, self.xp.float64), 1.0

    def enter(self, point: Array) -> State:
        xp = self.xp
        return self.after(self.state(xp.where(self.L.mask, xp.sqrt(xp.abs(point)), point)))

    def leave(self, z: Array) -> Array:
        return self.xp.where(self.L.mask, z * z, z)

    def _pull_back(self, z: Array, gradient: Array) -> Array:
        return self.xp.where(self.L.mask, 2 * z * gradient, gradient)

    def curvature(self, state: State) -> tuple[Array, Array]:
        scale, diagonal = self.xp.zeros_like(state.z), self.xp.zeros_like(state.z)
        parts = {"scale": scale, "diagonal": diagonal, "z": state.z, "squared": self._squared}
        self.backend.bind(smooth.squares_hessian, state.gradient, **parts)()
        return scale, diagonal

    def after(self, state: State) -> State:
        xp, z = self.xp, state.z
        force = xp.maximum(-self.L.J * state.gradient, 0.0) * self._squared
        force = xp.where(z * z < self._eta * force, force, 0.0)  # near zero, for this force
        if not self.backend.norm(force) > 0:
            return state
        eta = self._eta
        for _ in range(self.MOST_HALVED):
            trial = xp.where(force > 0, xp.sqrt(z * z + eta * force), z)
            if self.bracket(z, trial).holds() and self._gentle(state, freed := self.state(trial)):
                self._eta = min(2 * eta, 1.0)
                return freed
            eta /= 2
        self._eta = eta
        return state

    def _gentle(self, state: State, freed: State) -> bool:
        """A bilinear L passes the check for any η₀, and too long a detachment makes it cycle."""
        norm = self.backend.norm
        residual = self.L.residual(state.point, state.gradient)
        return norm(freed.gradient - state.gradient) <= norm(residual)


class LogBarrier(Coordinates):
    """L + (Σ log y − Σ log x)/t. t grows at every step, or in stages as each centre is reached."""

    BOUNDARY = 0.01  # the least share of itself that an entry keeps in one step
    FADE = 0.1  # 1/t shrinks by this factor at a stage, and at a step from the exact centre

    def __init__(self, L: Lagrangian, staged: bool) -> None:
        super().__init__(L)
        self._staged, self._weight = staged, 1.0  # 1/t

    def _inside(self, z: Array) -> Array:
        return self.xp.where(self.L.mask, z, 1.0)

    def enter(self, point: Array) -> State:
        xp, mask = self.xp, self.L.mask
        least = 1e-2 * max(1.0, self.backend.norm(point) / math.sqrt(self.L.size))
        z = xp.where(mask, xp.maximum(point, least), point)
        gradient = self.L.gradient(z)
        self._weight = 0.1 * self.backend.norm(self._inside(z) * gradient) / math.sqrt(self.L.size)
        return self.state(z, gradient)

    def value(self, z: Array) -> float:
        logs = self.backend.dot(self.L.J, self.xp.log(self._inside(z)))
        return self.L.value(z) - self._weight * logs

    def _pull_back(self, z: Array, gradient: Array) -> Array:
        return gradient - self.xp.where(self.L.mask, self._weight * self.L.J / self._inside(z), 0.0)

    def curvature(self, state: State) -> tuple[Array, Array]:
        # Where the gradient says that the multiplier exceeds 1/(tz), use that, as a primal-dual
        # method would. The barrier's own curvature overshoots zero after every rise of t.
        xp, J, z = self.xp, self.L.J, self._inside(state.z)
        multiplier = xp.maximum(J * state.gradient, self._weight / z)
        return xp.ones_like(z), xp.where(self.L.mask, J * multiplier / z, 0.0)

    def balanced(self, state: State) -> Array:
        # The smoothed minimum of z and F vanishes where z·F = 1/t, and its slope stays bounded.
        xp, J, z = self.xp, self.L.J, state.z
        field = J * state.gradient
        smoothed = (z + field - xp.sqrt((z - field) ** 2 + 4 * self._weight)) / 2
        return xp.where(self.L.mask, J * smoothed, state.G)

    def confine(self, z: Array, trial: Array) -> Array:
        return self.xp.where(self.L.mask, self.xp.maximum(trial, self.BOUNDARY * z), trial)

    def after(self, state: State) -> State:
        spread = self.backend.norm(self._inside(state.z) * state.G) / math.sqrt(self.L.size)
        distance = spread / self._weight if self._weight else math.inf  # from the central path
        if self._staged:
            self._weight *= self.FADE if distance < 0.5 else 1.0
        else:
            self._weight *= 1 - (1 - self.FADE) / (1 + distance**2)
        return self.state(state.z, state.gradient)


def coordinates(L: Lagrangian, treatment: str) -> Coordinates:
    if not L.bounded or treatment == "projection":
        return Coordinates(L)
    return Squares(L) if treatment == "squares" else LogBarrier(L, treatment == "staged-barrier")
