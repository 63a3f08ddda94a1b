"""An LP in the paper's form, min over X ≥ 0, max over Y ≥ 0, of cᵀX − Yᵀ(AX − b)."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..backends import Array, HostArray, Launch, Matrix, Pair
from ..backends.host import multiply
from ..backends.matrices import Operator, Sparse, as_matrix, compact, explicit
from ..backends.reference.vectors import scale
from ..driver.run import Report
from ..linalg.preconditioners import Diagonal, LowRank
from ..minimax.implicit import ImplicitStepper
from ..minimax.lagrangian import Lagrangian, Part, SecondDerivatives
from ..minimax.solve import make_stepper
from ..minimax.systems import StepSystem, solve_by_minres, solve_directly
from ..options import Implicit, QuasiNewton
from .device_lp import RESIDUAL_SUMS, DeviceLp
from .method import LinearMethod
from .model import Model, finite

DENSE_STEP = 500  # variables up to which a dense solve is the fastest
DIRECT_LIMIT = 5000  # and up to which `auto` factors at all


def _pick(indices: HostArray, signs: HostArray | float, size: int) -> sp.csr_array:
    rows = np.arange(len(indices))
    return sp.csr_array((signs * np.ones(len(rows)), (rows, indices)), shape=(len(rows), size))


class PaperForm:
    """x = origin + signs·X. Each finite side of a row, and each box's far side, is a row of A."""

    def __init__(self, model: Model) -> None:
        (m, n), lower, upper = model.A.shape, model.lower, model.upper
        flipped = np.isinf(lower) & np.isfinite(upper)
        self.origin, self.signs = np.where(flipped, upper, finite(lower)), 1.0 - 2 * flipped
        equal = model.row_lower == model.row_upper
        low = np.flatnonzero(np.isfinite(model.row_lower))
        high = np.flatnonzero(np.isfinite(model.row_upper) & ~equal)
        boxed = np.flatnonzero(np.isfinite(upper - lower))
        self.rows = sp.vstack([_pick(low, 1.0, m), _pick(high, -1.0, m)], "csr")
        sides = np.concatenate([model.row_lower[low], -model.row_upper[high]])
        shift = self.rows @ multiply(model.A.times(self.origin))
        self.b = np.concatenate([sides - shift, (lower - upper)[boxed]])
        self.c = self.signs * model.c
        self.A = self._matrix(model.A, _pick(boxed, -1.0, n))
        signed = np.ones(len(self.b), bool)
        signed[: len(low)] = ~equal[low]
        self.nonnegative = np.concatenate([np.isfinite(lower) | flipped, signed])

    def _matrix(self, A: Matrix, boxes: sp.csr_array) -> Matrix:
        rows, signs, data = self.rows, self.signs, explicit(A)
        if sp.issparse(data):
            return Sparse(compact(sp.vstack([rows @ data @ sp.diags_array(signs), boxes], "csr")))
        if data is not None:
            return as_matrix(np.vstack([rows @ data * signs, boxes.toarray()]))
        split = rows.shape[0]
        return Operator(
            (split + boxes.shape[0], A.shape[1]),
            lambda X: np.concatenate([rows @ multiply(A.times(signs * X)), boxes @ X]),
            lambda Y: signs * multiply(A.T.times(rows.T @ Y[:split])) + boxes.T @ Y[split:],
        )


class _Coupling(SecondDerivatives):
    """H = [[0, −Aᵀ], [−A, 0]], which a Krylov solve applies without assembling."""

    def __init__(self, owner: "LinearLagrangian") -> None:
        super().__init__(owner, owner.couple)
        self._A, self._nx = owner.A, owner.nx

    @cached_property
    def matrix(self) -> Array:
        if (data := explicit(self._A)) is None:
            return super().matrix
        A = sp.csr_array(data)
        H = -sp.block_array([[None, A.T], [A, None]], format="csr")
        dense = self.owner.size <= DENSE_STEP or H.nnz > 0.1 * self.owner.size**2
        return self.owner.backend.array(H.toarray()) if dense else H

    def bind(self, v: Array) -> tuple[Callable[[], None], list[Part]]:
        x, y = slice(self._nx), slice(self._nx, None)
        parts = [Part(x, self._A.T.times(v[y]), -1.0), Part(y, self._A.times(v[x]), -1.0)]
        return self.owner.backend.chain(), parts


class LinearLagrangian(Lagrangian):
    def __init__(self, lp: DeviceLp, form: PaperForm) -> None:
        super().__init__(lp.backend, lp.n, form.nonnegative)
        self.A, self._linear = form.A, lp.backend.array(np.concatenate([form.c, form.b]))
        self._hessian = _Coupling(self)

    def couple(self, z: Array) -> Array:
        product = self.backend.multiply
        top, bottom = product(self.A.T.times(z[self.nx :])), product(self.A.times(z[: self.nx]))
        return -self.backend.xp.concat([top, bottom])

    def value(self, z: Array) -> float:
        return self.backend.dot(z, self._linear + self.couple(z) / 2)

    def gradient(self, z: Array) -> Array:
        return self._linear + self.couple(z)

    def hessian(self, z: Array, gradient: Array) -> SecondDerivatives:
        return self._hessian


class BlockPreconditioner:
    """|Dₓ| on x, and on y the Schur complement |D_y| + S_y·A·θ·Aᵀ·S_y, with θ = Sₓ²/|Dₓ|."""

    def __init__(self, kind: type[Diagonal], system: StepSystem, shifted: Array) -> None:
        assert isinstance(system.L, LinearLagrangian)
        self._backend, xp, nx = system.backend, system.xp, system.L.nx
        sizes = xp.maximum(xp.abs(shifted), 1e-14)
        squares = xp.maximum(system.scale**2, 1e-60)
        theta, e = squares[:nx] / sizes[:nx], sizes[nx:] / squares[nx:]
        self._schur = kind(system.backend, system.L.A, theta, e)
        self._schur.update()
        self.diagonal = xp.concat([1 / sizes[:nx], self._schur.diagonal / squares[nx:]])
        self._nx, self._unscale = nx, 1 / xp.sqrt(squares[nx:])

    def bind(self, r: Array, z: Array) -> Launch | None:
        backend, unscale = self._backend, self._unscale
        inner, image = backend.zeros(unscale.shape[0]), backend.zeros(unscale.shape[0])
        if (complete := self._schur.bind(inner, image)) is None:
            return None
        return backend.chain(
            backend.bind(scale, r[self._nx :], out=inner, d=unscale),
            backend.bind(scale, inner, out=image, d=self._schur.diagonal),
            complete,
            backend.bind(scale, image, out=z[self._nx :], d=unscale),
        )


class SmoothLinear(LinearMethod):
    """A smooth method, run on an LP and measured as the other LP methods are."""

    ray_patience = 10

    def __init__(
        self, lp: DeviceLp, options: Implicit | QuasiNewton, linear_solver: str, start: Pair | None
    ) -> None:
        self.lp, self.name, backend, form = lp, options.name, lp.backend, PaperForm(lp.model)
        L = LinearLagrangian(lp, form)
        if linear_solver == "auto":
            direct = L.size <= (DENSE_STEP if explicit(L.A) is None else DIRECT_LIMIT)
            linear_solver = "direct" if direct else "low-rank"
        kind = Diagonal if linear_solver == "diagonal" else LowRank
        solver = partial(solve_by_minres, precondition=partial(BlockPreconditioner, kind))
        direct = linear_solver == "direct"
        self.description = "direct solves" if direct else f"MINRES with {kind.description}"
        self._origin, self._signs = backend.array(form.origin), backend.array(form.signs)
        self._rows = Sparse(compact(form.rows))
        first = backend.array(self._first_point(form, start))
        self._stepper = make_stepper(L, first, 1.0, options, solve_directly if direct else solver)
        self._stepper.patience = 2000
        if isinstance(self._stepper, ImplicitStepper):
            self._stepper.guarded = False  # under squares ‖G‖ must rise as the active set changes
        self.current, self._change = ((backend.zeros(lp.n), backend.zeros(lp.m)) for _ in range(2))
        self._totals = backend.scalars(RESIDUAL_SUMS)
        self._measure = lp.bind_residuals(*self.current, self._totals)

    def _first_point(self, form: PaperForm, start: Pair | None) -> Array:
        n, rows = self.lp.n, len(form.b)
        if start is None:  # the paper's
            return np.concatenate([np.full(n, 0.8 / max(n, 1)), np.full(rows, 0.4 / max(rows, 1))])
        x, y = map(self.lp.backend.host, start)
        z = np.concatenate([form.signs * (x - form.origin), form.rows @ y])
        z = np.append(z, np.zeros(n + rows - len(z)))
        return np.where(form.nonnegative, np.maximum(z, 0), z)

    def directions(self) -> list[tuple[Array, ...]]:
        return [self._change, self.current]

    @np.errstate(all="ignore")
    def step(self, most: int) -> Report:
        report, backend, n = self._stepper.step(most), self.lp.backend, self.lp.n
        Z = self._stepper.state.point
        y = backend.multiply(self._rows.T.times(Z[n : n + self._rows.shape[0]]))
        point = self._origin + self._signs * Z[:n], y
        for now, change, new in zip(self.current, self._change, point, strict=True):
            change[...] = new - now
            now[...] = new
        self._measure()
        estimate = self.lp.estimate(backend.read(self._totals))
        bracket = report.bracket and self._in_user_units(report.bracket)
        stalled = report.stalled or not math.isfinite(sum(estimate))
        return Report(*estimate, report.eta, stalled=stalled, bracket=bracket)

    def _in_user_units(self, bracket: tuple[float, ...]) -> tuple[float, ...]:
        scaling = self.lp.scaling
        constant, unit = self.lp.backend.dot(self.lp.c, self._origin), scaling.beta * scaling.gamma
        return tuple(unit * (value + constant) + self.lp.offset for value in bracket)
