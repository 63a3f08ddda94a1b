"""Solving (J/η + H)d = −G at one point, for as many η as the acceptance check asks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..backends import Array, Launch
from ..backends.reference import smooth, vectors
from ..linalg.cg import Preconditioner
from ..linalg.gmres import solve_gmres
from ..linalg.minres import solve_minres
from .coordinates import Coordinates, State
from .lagrangian import Lagrangian

BASIS_BYTES = 2e8  # GMRES keeps as many vectors as fit in this
FEWEST_VECTORS, MOST_VECTORS = 40, 500


class StepSystem:
    def __init__(self, space: Coordinates, state: State) -> None:
        self.L, self.backend, self.xp, self.G = space.L, space.backend, space.xp, state.G
        self.H = space.L.hessian(state.point, state.gradient)
        self.scale, self.diagonal = space.curvature(state)

    def shifted(self, eta: float) -> Array:
        return self.diagonal + self.L.J / eta


# From the system, η and the wanted reduction of the residual, to d; None where it is singular.
StepSolver: TypeAlias = Callable[[StepSystem, float, float], "Array | None"]
Precondition: TypeAlias = Callable[[StepSystem, Array], Preconditioner]


def solve_directly(system: StepSystem, eta: float, reduction: float) -> Array | None:
    backend, xp, H = system.backend, system.xp, system.H.matrix
    scale, diagonal = system.scale, system.shifted(eta)
    try:
        if sp.issparse(H):
            S = sp.diags_array(backend.host(scale))
            K = sp.csc_array(S @ H @ S + sp.diags_array(backend.host(diagonal)))
            factor = backend.budget.wait(lambda: splu(K)) if K.nnz > 1e5 else splu(K)
            return backend.array(factor.solve(-backend.host(system.G)))
        K = scale[:, None] * H * scale + xp.eye(system.L.size, dtype=xp.float64) * diagonal
        return xp.linalg.solve(K, -system.G)
    except (RuntimeError, np.linalg.LinAlgError):
        return None


@dataclass
class Jacobi:
    diagonal: Array

    def bind(self, r: Array, z: Array) -> None:
        return None


def jacobi(system: StepSystem, shifted: Array) -> Jacobi:
    """One over each row's 2-norm where H's entries are known, and over what is known otherwise."""
    backend, xp, H, scale = system.backend, system.xp, system.H.given, system.scale
    if H is None:
        rows = xp.abs(system.diagonal) + 1
    elif sp.issparse(H):
        rows = xp.sqrt(backend.array(H.power(2) @ backend.host(scale) ** 2) * scale**2 + shifted**2)
    else:
        rows = xp.sqrt(((H * H) @ scale**2) * scale**2 + shifted**2)
    return Jacobi(1 / xp.maximum(rows, 1e-30))


def solve_by_minres(
    system: StepSystem, eta: float, reduction: float, precondition: Precondition = jacobi
) -> Array:
    backend, diagonal = system.backend, system.shifted(eta)

    def apply(v: Array, out: Array) -> Launch:
        scaled, unused = backend.zeros(system.L.size), backend.scalars(1)
        prepare, parts = system.H.bind(scaled)
        finish = (
            backend.bind(
                smooth.hessian_apply, t, unused, out=out[rows], v=v[rows],
                scale=system.scale[rows], diagonal=diagonal[rows], sign=sign,
            )
            for rows, t, sign in parts
        )  # fmt: skip
        first = backend.bind(vectors.scale, v, out=scaled, d=system.scale)
        return backend.chain(first, prepare, *finish)

    most = min(5 * system.L.size + 50, 2000)
    return solve_minres(backend, apply, -system.G, precondition(system, diagonal), reduction, most)


def solve_by_gmres(system: StepSystem, eta: float, reduction: float) -> Array:
    """On J(J/η + H), which is positive definite, though not symmetric, for a convex-concave L."""
    J, scale, diagonal = system.L.J, system.scale, system.shifted(eta)
    right = jacobi(system, diagonal).diagonal

    def apply(u: Array) -> Array:
        v = right * u
        return J * (diagonal * v + scale * system.H.product(scale * v))

    most = min(system.L.size, basis_size(system.L))
    return right * solve_gmres(system.backend, apply, -J * system.G, reduction, most)


def basis_size(L: Lagrangian) -> int:
    return min(MOST_VECTORS, math.floor(BASIS_BYTES / 8 / L.size))


def krylov_solver(L: Lagrangian) -> tuple[StepSolver, str]:
    """GMRES needs the fewest products; MINRES needs a few vectors only."""
    if basis_size(L) >= FEWEST_VECTORS:
        return solve_by_gmres, "GMRES"
    return solve_by_minres, "MINRES"
