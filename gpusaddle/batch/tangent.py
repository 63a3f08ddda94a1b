"""The linear system of a derivative, which is the step's own matrix at the answer.

With v = (x, Ax), a bound with slack p and multiplier z adds z/p to the diagonal D of

    K = [ −(Q + Dₓ)    Aᵀ  ]
        [     A      1/Dₛ  ]

Everything has a leading axis of members. Slacks and multipliers are kept in balanced units.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, cpu_backend
from ..backends.host import multiply
from ..backends.matrices import Sparse, compact
from ..backends.members import Stack
from ..errors import InputError
from ..linalg import ldl
from ..linalg.direct import off_diagonal
from ..lp.model import Model

DENSE_SIZE = 250  # of K, up to which members are factored together, with pivoting
LEAST = 1e-11  # of D and of 1/D: it keeps K regular where equations depend on each other
REFINEMENTS = 6
MOST_STEPS, CENTRED = 80, 1e-11  # of Newton's method towards the central path; and its goal
SIDES = np.array([1.0, -1.0])[:, None, None]  # lower and upper

Solver = Callable[[HostArray], HostArray]


class Tangent:
    def __init__(self, model: Model, x: HostArray, y: HostArray) -> None:
        self.model, self.x, self.y, self.n = model, x, y, x.shape[1]
        columns, rows, self._worth = model.units
        self._units = np.hstack([columns, rows])
        lower, upper = (
            np.hstack([model.lower, model.row_lower]),
            np.hstack([model.upper, model.row_upper]),
        )
        self._bounds, self._fixed = np.array([lower, upper]) / self._units, lower >= upper
        self._present = np.isfinite(self._bounds) & ~self._fixed
        self._v = np.hstack([x, multiply(model.A.times(x))]) / self._units
        self._slacks = np.where(self._present, np.maximum(self._distances(), 0.0), 1.0)
        self._z = self._present * np.maximum(SIDES * self._balanced_multipliers(), 0.0)
        self._solver: Solver | None = None

    def multipliers(self) -> HostArray:
        """The reduced costs, and then y."""
        model = self.model
        return np.hstack(
            [model.c + model.Q.times(self.x) - multiply(model.A.T.times(self.y)), self.y]
        )

    def _balanced_multipliers(self) -> HostArray:
        return self.multipliers() * self._units / self._worth

    def _distances(self) -> HostArray:
        return np.where(self._present, SIDES * (self._v - self._bounds), 1.0)

    def _ratios(self) -> HostArray:
        """z/p for each side. Where both are zero it is 1, between active and idle."""
        return self._present * (self._z + LEAST / 100) / (self._slacks + LEAST / 100)

    def _hessian(self) -> HostArray:
        return np.where(
            self._fixed, 1 / LEAST, np.clip(self._ratios().sum(axis=0), LEAST, 1 / LEAST)
        )

    def sides(self) -> HostArray:
        """The shares of the lower and the upper bounds in holding each variable."""
        held = SIDES * self.multipliers() > 0
        held[1] = ~held[0]
        ratios = np.where(self._fixed, held, self._ratios())
        return ratios / np.maximum(ratios.sum(axis=0), 1e-300)

    def following(self) -> tuple[HostArray, HostArray]:
        """The share b of its bound's move that a column is first given, and D(1 − b)."""
        hessian, units = self._hessian()[:, : self.n], self._units[:, : self.n]
        share = hessian / (1 + hessian)
        return share, share * self._worth / units**2

    def solve(self, g: HostArray, h: HostArray) -> list[HostArray]:
        """K⁻¹(g, h), in the user's units."""
        self._solver = self._solver or self._factor()
        scale = self._scale()
        return np.hsplit(scale * self._solver(scale * np.hstack([g, h])), [self.n])

    def _scale(self) -> HostArray:
        columns, rows = np.hsplit(self._units, [self.n])
        return np.hstack([columns / self._worth**0.5, self._worth**0.5 / rows])

    def _factor(self) -> Solver:
        model, n, hessian, scale = self.model, self.n, self._hessian(), self._scale()
        A, Q = model.A, model.Q.matrix if model.Q else None
        assert isinstance(A, Stack) and isinstance(Q, Stack | None)
        diagonal = np.hstack([-hessian[:, :n], 1 / hessian[:, n:]])
        if (size := diagonal.shape[1]) > DENSE_SIZE:
            solvers = [
                _sparse(A.member(k), Q.member(k) if Q else None, scale[k], diagonal[k])
                for k in range(len(scale))
            ]
            return lambda b: np.array([solve(own) for solve, own in zip(solvers, b, strict=True)])

        def solve(b: HostArray) -> HostArray:
            even = 1 / np.sqrt(
                np.maximum(np.abs(diagonal), 1.0)
            )  # so that pivoting sees true sizes
            K = np.zeros((len(diagonal), size, size))
            K[:, n:, :n] = A.dense()
            K[:, :n, n:] = K[:, n:, :n].mT
            K[:, :n, :n] = -Q.dense() if Q else 0.0
            K *= (scale * even)[:, None]
            K *= (scale * even)[:, :, None]
            np.einsum("bii->bi", K)[...] += diagonal * even**2
            return even * np.linalg.solve(K, (even * b)[..., None])[..., 0]

        return solve

    def centre(self, mu: float) -> HostArray:
        """Move to where each slack times its multiplier is μ. Returns which members got there."""
        target, excess = mu / self._worth, self._slacks - self._z
        larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * target)) / 2
        self._slacks = np.where(self._present, np.where(excess > 0, larger, target / larger), 1.0)
        self._z = self._present * target / self._slacks
        self._v = np.where(self._fixed, self._bounds[0], self._v)
        for _ in range(MOST_STEPS):
            if ((error := self._newton_step(target)) <= CENTRED).all():
                break
        self._solver = None
        return error <= 1e4 * CENTRED

    def _newton_step(self, target: Any) -> HostArray:
        """Returns the error before it."""
        n, units, p, z = self.n, self._units, self._slacks, self._z
        multipliers, misses = self._balanced_multipliers(), self._distances() - p
        residual = ~self._fixed * (multipliers - (SIDES * z).sum(axis=0))
        rows = self._v[:, n:] - multiply(self.model.A.times(self.x)) / units[:, n:]
        wishes = self._present * (target - p * z)
        g = residual - (SIDES * (wishes - z * misses) / p).sum(axis=0)
        theta = ~self._fixed[:, n:] / self._hessian()[:, n:]
        step = self._factor()(np.hstack([g[:, :n], rows - theta * g[:, n:]]))
        dv = ~self._fixed * np.hstack([step[:, :n], -theta * (g[:, n:] + step[:, n:])])
        dp = self._present * (SIDES * dv + misses)
        dz = (wishes - z * dp) / p
        blocks = np.maximum(-dp / p, -dz / np.maximum(z, 1e-300)).max(axis=(0, 2), initial=0.0)
        length = 0.95 / np.maximum(blocks, 0.95)[:, None]
        self._v, self._slacks, self._z = self._v + length * dv, p + length * dp, z + length * dz
        self.x = self._v[:, :n] * units[:, :n]
        self.y = self.y + length * step[:, n:] * self._worth / units[:, n:]
        largest: Any = self.model.reductions.largest
        sizes = 1 + largest(self._v), 1 + largest(multipliers)
        errors = (
            largest(rows) / sizes[0],
            largest(residual) / sizes[1],
            *largest(misses / (sizes[0] + p)),
        )
        return np.max([*errors, *largest(wishes) / target], axis=0)[:, 0]


def _sparse(A: Sparse, Q: Sparse | None, scale: HostArray, diagonal: HostArray) -> Solver:
    backend, n, S = cpu_backend(), A.shape[1], sp.diags_array(scale)
    corner = None
    if Q:
        corner = Sparse(compact(sp.csr_array(sp.diags_array(Q.csr.diagonal()) - Q.csr)))
        diagonal = diagonal - np.append(Q.csr.diagonal(), np.zeros(A.shape[0])) * scale**2
    K = sp.csr_array(S @ off_diagonal(A, corner) @ S)
    K.sort_indices()
    factors = ldl.analyse(backend, K, n, math.inf, backend.free_memory() / 2)
    # A firmer diagonal is factored, since nothing pivots, and refinement makes up for it.
    firm = np.sign(diagonal) * np.maximum(np.abs(diagonal), 1e3 * LEAST)
    if not (factors and factors.factor(firm, 1e-15)):
        raise InputError("there is no derivative: a factor of this problem would not fit in memory")

    def solve(b: HostArray) -> HostArray:
        found, left, more = np.zeros((3, len(b)))
        once = factors.bind(left, more)
        for _ in range(REFINEMENTS):
            left[...] = b - K @ found - diagonal * found
            once()
            found += more
        return found

    return solve
