"""The linear system of a derivative, which is the step's own matrix at the answer.

With v = (x, Ax), a bound with slack p and multiplier z adds z/p to the diagonal D of

    K = [ −(Q + Dₓ)    Aᵀ  ]
        [     A      1/Dₛ  ]

Everything has a leading axis of members. Slacks and multipliers are kept in balanced units.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..backends import HostArray, cpu_backend
from ..backends.host import multiply
from ..backends.members import Stack
from ..backends.reference.barrier import bound_residual
from ..backends.reference.batch import newton_direction
from ..errors import InputError
from ..linalg.kkt import SparseKkt, solve_dense
from ..linalg.quadratic import Quadratic
from ..lp.model import Model

DENSE_K = 250  # of K, up to which members are factored together, with pivoting
LEAST_DIAGONAL = 1e-11  # of D and of 1/D: it keeps K regular where equations depend on each other
CENTRING_STEPS, CENTRED = 80, 1e-11  # of Newton's method towards the central path; and its goal
SIDE_SIGNS = np.array([1.0, -1.0])[:, None, None]  # lower and upper


class Tangent:
    def __init__(self, model: Model, x: HostArray, y: HostArray) -> None:
        self.model, self.x, self.y, self.n = model, x, y, x.shape[1]
        columns, rows, self._objective_unit = model.units
        self._units = np.hstack([columns, rows])
        lower = np.hstack([model.lower, model.row_lower])
        upper = np.hstack([model.upper, model.row_upper])
        self._bounds, self._fixed = np.array([lower, upper]) / self._units, lower >= upper
        self._present = np.isfinite(self._bounds) & ~self._fixed
        self._v = np.hstack([x, multiply(model.A.times(x))]) / self._units
        distances = SIDE_SIGNS * (self._v - self._bounds)
        self._slacks = np.where(self._present, np.maximum(distances, 0.0), 1.0)
        self._z = self._present * np.maximum(SIDE_SIGNS * self._balanced_multipliers(), 0.0)
        root = self._objective_unit**0.5
        self._scale = np.hstack([columns / root, root / rows])  # of K
        self._factored = False  # whether the sparse factors are of this point

    def multipliers(self) -> HostArray:
        """The reduced costs, and then y."""
        model = self.model
        gradient = model.c + model.Q.times(self.x)
        return np.hstack([gradient - multiply(model.A.T.times(self.y)), self.y])

    def _balanced_multipliers(self) -> HostArray:
        return self.multipliers() * self._units / self._objective_unit

    def _ratios(self) -> HostArray:
        """z/p for each side. Where both are zero it is 1, between active and idle."""
        return (
            self._present * (self._z + LEAST_DIAGONAL / 100) / (self._slacks + LEAST_DIAGONAL / 100)
        )

    def _hessian(self) -> HostArray:
        within = np.clip(self._ratios().sum(axis=0), LEAST_DIAGONAL, 1 / LEAST_DIAGONAL)
        return np.where(self._fixed, 1 / LEAST_DIAGONAL, within)

    def sides(self) -> HostArray:
        """The shares of the lower and the upper bounds in holding each variable."""
        held = SIDE_SIGNS * self.multipliers() > 0
        held[1] = ~held[0]
        ratios = np.where(self._fixed, held, self._ratios())
        return ratios / np.maximum(ratios.sum(axis=0), 1e-300)

    def following(self) -> tuple[HostArray, HostArray]:
        """The share b of its bound's move that a column is first given, and D(1 − b)."""
        hessian, units = self._hessian()[:, : self.n], self._units[:, : self.n]
        share = hessian / (1 + hessian)
        return share, share * self._objective_unit / units**2

    def solve(self, g: HostArray, h: HostArray) -> list[HostArray]:
        """K⁻¹(g, h), in the user's units."""
        b = np.hstack([g, h])
        return np.hsplit(self._scale * self._solve(self._scale * b), [self.n])

    def _solve(self, b: HostArray) -> HostArray:
        """The same in balanced units."""
        model, n, scale, hessian = self.model, self.n, self._scale, self._hessian()
        diagonal, k = np.hstack([-hessian[:, :n], 1 / hessian[:, n:]]), model.Q.diagonal.shape[-1]
        diagonal[:, :k] -= model.Q.diagonal * scale[:, :k] ** 2
        if diagonal.shape[1] <= DENSE_K:
            A, Q = (Stack.of(matrix).dense() for matrix in (model.A, model.Q.matrix))
            return solve_dense(A, Q, diagonal / scale**2, b / scale, scale) / scale
        if not self._factored:
            # A firmer diagonal is factored, since nothing pivots, and refinement makes up for it.
            firm = np.sign(diagonal) * np.maximum(np.abs(diagonal), 1e3 * LEAST_DIAGONAL)
            if not all(K.analyse() and K.factor(d) for K, d in zip(self._kkts, firm, strict=True)):
                raise InputError("there is no derivative: its factor would not fit in memory")
            self._factored = True
        return np.array(list(map(SparseKkt.solve, self._kkts, diagonal, b)))

    @cached_property
    def _kkts(self) -> list[SparseKkt]:
        backend, (A, Q) = cpu_backend(), map(Stack.of, (self.model.A, self.model.Q.matrix))
        kkts = []
        for k, (columns, rows) in enumerate(zip(*np.hsplit(self._scale, [self.n]), strict=True)):
            own = Quadratic.of(Q.member(k).csr).scaled(columns)
            kkts.append(SparseKkt(backend, A.member(k).scaled(rows, columns), own))
        return kkts

    def centre(self, mu: float) -> HostArray:
        """Move to where each slack times its multiplier is μ. Returns which members got there."""
        target, excess = mu / self._objective_unit, self._slacks - self._z
        larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * target)) / 2
        self._slacks = np.where(self._present, np.where(excess > 0, larger, target / larger), 1.0)
        self._z = self._present * target / self._slacks
        self._v = np.where(self._fixed, self._bounds[0], self._v)
        for _ in range(CENTRING_STEPS):
            if ((error := self._newton_step(target)) <= CENTRED).all():
                break
        return error <= 1e4 * CENTRED

    def _newton_step(self, target: Any) -> HostArray:
        """Returns the error before it."""
        n, units = self.n, self._units
        multipliers, moves = self._balanced_multipliers(), ~self._fixed
        p, z = SIDE_SIGNS * self._slacks, SIDE_SIGNS * self._z
        r = bound_residual(np, self._bounds, self._v, p, z)
        dual, rows = moves * (multipliers - z.sum(axis=0)), multiply(self.model.A.times(self.x))
        rows, theta = self._v[:, n:] - rows / units[:, n:], (moves / self._hessian())[:, n:]
        d = newton_direction(self._solve, theta, multipliers, rows, p, z, r, self._present * target)
        length = 0.95 / np.maximum(d.blocking.max(axis=0), 0.95)[:, None]
        self._slacks, self._z = SIDE_SIGNS * (p + length * d.dp), SIDE_SIGNS * (z + length * d.dz)
        self._v, self._factored = self._v + length * moves * d.dv, False
        self.x = self._v[:, :n] * units[:, :n]
        self.y = self.y + length * d.dy * self._objective_unit / units[:, n:]
        largest: Any = self.model.reductions.largest
        sizes = 1 + largest(self._v), 1 + largest(multipliers)
        errors = [largest(rows) / sizes[0], largest(dual) / sizes[1]]
        errors += list(largest(r / (sizes[0] + abs(p))))
        return np.max([*errors, *largest(self._present * (1 - p * z / target))], axis=0)[:, 0]
