"""The paper's quasi-Newton update, J·G⁺ = B·G with a clipped rank-one term, and its appendix."""

import math
from typing import Any

from ..backends import Array, Backend
from ..errors import InputError
from ..linalg.spectrum import random_vector
from ..options import QuasiNewton
from .coordinates import Coordinates, State
from .implicit import HALVINGS
from .stepper import NOT_FINITE, Stepper

APPENDIX_LIMIT = 2000  # variables, for the appendix's matrices
APPENDIX_GROWTH = 1.1  # of η: B is learnt for one η, so it must change slowly


class RankOneSum:
    """J + Σ αuuᵀ over unit vectors u; the oldest term gives way to the newest."""

    def __init__(self, backend: Backend, J: Array, memory: int) -> None:
        self._backend, self._J, self._added = backend, J, 0
        self._units, self._weights = backend.zeros((memory, J.shape[0])), backend.zeros(memory)

    def __matmul__(self, v: Array) -> Array:
        return self._J * v + (self._weights * (self._units @ v)) @ self._units

    def add(self, weight: float, unit: Array) -> None:
        at, self._added = self._added % self._weights.shape[0], self._added + 1
        self._units[at, :], self._weights[at] = unit, weight


class PowerNorm:
    """‖M‖, by one power iteration for each look at a slowly changing M."""

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend, start = backend, random_vector(backend, size)
        self._u = start / backend.norm(start)

    def __call__(self, M: Array) -> float:
        image = M @ self._u
        if size := self._backend.norm(image):
            self._u = image / size
        return size


def clipped_term(
    backend: Backend, residual: Array, along: Array, bound: float
) -> tuple[float, Array]:
    """α and u such that αuuᵀ·along = residual, but with |α| at most `bound`."""
    size, overlap = backend.norm(residual), backend.dot(along, residual)
    if not size:
        return 0.0, residual
    weight = min(size**2 / abs(overlap), bound) if overlap else bound
    return math.copysign(weight, overlap), residual / size


class PaperInverse:
    """Section 5: B alone, in limited memory."""

    def __init__(self, backend: Backend, J: Array, memory: int) -> None:
        self.backend, self.J, self._memory = backend, J, memory
        self._norm = PowerNorm(backend, J.shape[0])
        self.reset(0.0)

    def reset(self, eta: float) -> None:
        self.B: Any = RankOneSum(self.backend, self.J, self._memory)

    def _term(self, old: State, new: State) -> tuple[float, Array]:
        residual = self.J * new.G - self.B @ old.G
        return clipped_term(self.backend, residual, old.G, self._norm(self.B))

    def learn(self, old: State, new: State, eta: float) -> None:
        self.B.add(*self._term(old, new))

    def newton(self, G: Array) -> Array | None:
        return None


class AppendixInverse(PaperInverse):
    """Dense B, H and H⁻¹, each updated by a rank-one term and then drawn towards consistency."""

    def __init__(self, backend: Backend, J: Array, memory: int) -> None:
        if (size := J.shape[0]) > APPENDIX_LIMIT:
            raise InputError(
                f"update='appendix' keeps dense matrices, so it takes at most {APPENDIX_LIMIT} "
                f"variables, not {size}; use update='secant'"
            )
        self._I = backend.xp.eye(size, dtype=backend.xp.float64)
        self.H, self.H_inverse, self._h_norm = self._I * J, self._I * J, PowerNorm(backend, size)
        super().__init__(backend, J, memory)

    def reset(self, eta: float) -> None:
        self.B = self._I * self.J

    def learn(self, old: State, new: State, eta: float) -> None:
        backend, move, change = self.backend, new.z - old.z, new.G - old.G
        weight, u = self._term(old, new)
        self.B = self.B + weight * u[:, None] * u
        weight, u = clipped_term(backend, change - self.H @ move, move, self._h_norm(self.H))
        self.H = self.H + weight * u[:, None] * u
        if size := backend.dot(change, change):
            residual = move - self.H_inverse @ change
            self.H_inverse = self.H_inverse + residual[:, None] * change / size
        self._reconcile(eta)

    def _reconcile(self, eta: float) -> None:
        """One gradient step on ½‖(J + ηH)B − I‖², and one on ½‖H⁻¹H − I‖²."""
        K = self._I * self.J + eta * self.H
        residual = K @ self.B - self._I
        b, h = self._norm(self.B), self._h_norm(self.H)
        # Power iterations err low, so the step is that of the bound on the curvature, halved.
        nu = 0.5 / ((1 + eta * h) ** 2 + (eta * b) ** 2)
        to_H = eta * residual @ self.B.T
        self.H, self.B = self.H - nu * (to_H + to_H.T) / 2, self.B - nu * K.T @ residual
        frobenius = float(self.backend.xp.sum(self.H * self.H)) or 1.0
        self.H_inverse = self.H_inverse - (self.H_inverse @ self.H - self._I) @ self.H.T / frobenius

    def newton(self, G: Array) -> Array:
        return -(self.H_inverse @ G)


class ClippedStepper(Stepper):
    name = "quasi-newton"
    patience = 2000

    def __init__(self, space: Coordinates, start: Array, unit: float, options: QuasiNewton) -> None:
        super().__init__(space, start, unit)
        kind = PaperInverse if options.update == "paper" else AppendixInverse
        self.inverse = kind(self.backend, self.L.J, options.memory or 20)
        self.eta = (options.eta or 0.1) / APPENDIX_GROWTH

    def _try(self, d: Array) -> State | None:
        z = self.state.z
        trial = self.space.confine(z, z + d)
        self.bracket = self.space.bracket(z, trial)
        state = self.space.state(trial) if self.bracket.holds() else None
        finite = math.isfinite(sum(self.bracket) + (state.norm if state else 0.0))
        self.failure = "" if finite else NOT_FINITE
        return state if finite else None

    def advance(self) -> bool:
        old, newton = self.state, self.inverse.newton(self.state.G)
        if newton is not None and (new := self._try(newton)) and new.norm < 0.5 * old.norm:
            self.state = self.space.after(new)
            return True
        self.eta *= APPENDIX_GROWTH
        for halvings in range(HALVINGS):
            if halvings == 2:  # then B is at fault, not η
                self.inverse.reset(self.eta)
            new = self._try(-self.eta * (self.inverse.B @ old.G))
            # The update is a fixed-point iteration, which converges only while η‖H‖ < 1.
            if new and self.backend.norm(new.G - old.G) <= 0.7 * old.norm:
                self.inverse.learn(old, new, self.eta)
                self.state = self.space.after(new)
                return True
            self.eta /= 2
        return False
