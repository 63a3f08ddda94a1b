"""Direct solves of the saddle system, refined by a Krylov method where they miss."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, Launch, Matrix
from ..backends.base import DeviceFailure
from ..backends.budget import Phase
from ..backends.matrices import Sparse
from ..backends.reference import krylov, vectors
from . import ldl, work
from .saddle import SaddleSystem

MOST_REFINEMENTS = 10
DEVICE_BYTES = 24  # for each entry of K and of its factor: a guess, until cuDSS has planned
FIXED = 1e-30  # θ of a column that cannot move


class DirectSystem(SaddleSystem):
    exact = True

    def _count(self, factor: float, solve: float) -> None:
        # A corrector saves about a tenth of the steps.
        self.correctors = 1 + sum(factor > k * solve for k in (4, 10, 25))
        self.step_work = factor + work.SOLVES * solve

    def _bind(self, rhs: Array, out: Array) -> Launch:
        """One solve by the factors."""
        raise NotImplementedError

    def _prepare(self) -> None:
        backend, (m, n), bind = self.backend, self.A.shape, self.backend.bind
        self._diagonal, self._totals = backend.zeros(n + m), backend.scalars(4)
        self._residual, self._correction = backend.zeros(n + m), backend.zeros(n + m)
        self._set_diagonal = backend.chain(
            bind(vectors.reciprocal, self.theta, out=self._diagonal[:n], a=-1.0, shift=FIXED),
            bind(vectors.store, self.e, out=self._diagonal[n:]),
        )
        self._solve = self._bind(self.rhs, self.solution)
        self._solve_residual = self._bind(self._residual, self._correction)
        self._measure = self._bind_residual(self.rhs, self.solution)
        self._subtract_image = self._bind_residual(self._residual, self._correction)

    def _bind_residual(self, rhs: Array, solution: Array) -> Launch:
        """Sets `_residual` to rhs − K·solution, and `_totals` to its squares."""
        backend, A, n, bind = self.backend, self.A, self.A.shape[1], self.backend.bind
        g, dx, dy, first = rhs[:n], solution[:n], solution[n:], []
        if self.corner:
            product = self.corner.times(dx)
            first = [bind(vectors.combine, product, out=self._residual[:n], a=-1.0, b=1.0, u=g)]
            g = self._residual[:n]
        return backend.chain(
            *first,
            bind(
                krylov.residual, A.times(dx), self._totals[:2],
                out=self._residual[n:], b=rhs[n:], shift=self.e, u=dy,
            ),
            bind(
                krylov.residual, A.T.times(dy), self._totals[2:],
                out=self._residual[:n], b=g, shift=self._diagonal[:n], u=dx,
            ),
        )  # fmt: skip

    def _misses(self, rows: float, columns: float) -> tuple[float, float]:
        self._measure()
        totals = self.backend.read(self._totals)
        return math.sqrt(totals[0]) / rows, math.sqrt(totals[2]) / columns

    def solve(self, rows: float, columns: float = math.inf) -> float:
        self._solve()
        self.refinements = 0
        if math.isinf(min(rows, columns)):
            return 0.0
        self.first_misses = self._misses(rows, columns)
        miss = math.hypot(*self.first_misses)
        return self._refine(miss, rows, columns) if miss > 1 else miss

    @np.errstate(all="ignore")
    def _refine(self, miss: float, rows: float, columns: float) -> float:
        """By generalised conjugate residuals, with the factors as the preconditioner.

        The boost hides a few directions from the factors, in which K is nearly singular. Plain
        refinement gains next to nothing along those, and the barrier's point would creep.
        """
        backend, n = self.backend, self.A.shape[1]

        def weighted() -> Array:
            return backend.xp.concat([self._residual[:n] / columns, self._residual[n:] / rows])

        known: list[tuple[Array, Array]] = []  # corrections, with images that are orthonormal
        while miss > 1 and self.refinements < MOST_REFINEMENTS:
            backend.poll()
            self.refinements += 1
            residual = weighted()
            self._solve_residual()
            self._residual[...] = 0.0  # beside it, a hidden direction's image would round away
            self._subtract_image()
            correction, image = backend.copy(self._correction), -weighted()
            for earlier, its_image in known:
                share = backend.dot(image, its_image)
                correction -= share * earlier
                image -= share * its_image
            if not 0 < (size := backend.norm(image)) < math.inf:
                break
            correction /= size
            image /= size
            known.append((correction, image))
            last = backend.copy(self.solution)
            self.solution += backend.dot(residual, image) * correction
            before, miss = miss, math.hypot(*self._misses(rows, columns))
            if not miss < before:  # rounding has the last word
                self.solution[...] = last
                return before
        return miss


class SparseSystem(DirectSystem):
    """K's own LDLᵀ: by cuDSS on a GPU, for as long as that works, and else ours on the host."""

    def __init__(
        self, backend: Backend, A: Sparse, corner: Sparse | None, factors: ldl.Factorisation
    ) -> None:
        super().__init__(backend, A)
        self.corner = corner
        self._factors, self._prepared = factors, False
        self._device_factors: Any = None
        why = backend.factor_obstacle()
        if not why and DEVICE_BYTES * (factors.entries + A.entries) > backend.free_memory():
            why = "it would not fit on the device"
        self._on_device = not why
        self._describe(f", which runs on the host, as {why}" if backend.on_device else "")
        self._penalty = work.HOST_PENALTY if backend.on_device and why else 1
        self._recount()

    def _recount(self) -> None:
        counts = work.sparse_factor(self._factors.flops, self._factors.entries, sum(self.A.shape))
        self._count(*(self._penalty * count for count in counts))

    def _describe(self, where: str) -> None:
        on_host = self._factors.description + where
        self.description = "cuDSS's factorisation" if self._on_device else on_host

    def rest(self) -> None:
        self._factors.free()

    def retreat(self, why: str) -> bool:
        if not self._on_device:
            return False
        if self._device_factors:
            self._device_factors.free()
        self._on_device = self._prepared = False
        self._describe(", on the host")
        self.backend.note(f"the factorisation moves from cuDSS to the host: {why}")
        return True

    def update(self, boost: float) -> bool:
        try:
            return self._update(boost)
        except DeviceFailure as failure:
            self.retreat(str(failure))
        return self._update(boost)

    def _update(self, boost: float) -> bool:
        backend, A = self.backend, self.A
        assert isinstance(A, Sparse)
        if not self._prepared:
            if self._on_device:
                self._device_factors = backend.sparse_factors(A, self.corner, self._factors.order())
            self._prepare()
            backend.trim(A)
            self._prepared = True
            self._recount()  # dissection may have found a cheaper order
        self._set_diagonal()
        if not self._on_device:
            return self._factors.factor(backend.host(self._diagonal), boost)
        # Ours adds the boost to each pivot's own terms. For cuDSS, those are the rows' sums.
        diagonal = backend.copy(self._diagonal)
        diagonal[A.shape[1] :] += boost * backend.multiply(A.times(self.theta, "Squared"))
        with backend.budget.phase(Phase.FACTORING):
            return self._device_factors.factor(diagonal, boost)

    def _bind(self, rhs: Array, out: Array) -> Launch:
        backend = self.backend
        if self._on_device:
            return self._device_factors.bind(rhs, out)
        if backend.xp is np:
            return self._factors.bind(rhs, out)
        b, x = np.zeros((2, rhs.shape[0]))
        solve = self._factors.bind(b, x)

        def through_host() -> None:
            b[...] = backend.host(rhs)
            solve()
            out[...] = backend.array(x)

        return through_host


class DenseSystem(DirectSystem):
    """Cholesky, on the device, of the smaller of the two Schur complements of a dense matrix."""

    description = "a dense Cholesky factorisation"

    def __init__(self, backend: Backend, A: Matrix) -> None:
        super().__init__(backend, A)
        self._by_rows = A.shape[0] <= 1.5 * A.shape[1]  # that form is the more accurate
        self._count(*work.dense_factor(A.shape))
        self._array: Array | None = None
        self._invert: Callable[[Array], Array] | None = None

    def update(self, boost: float) -> bool:
        backend, n = self.backend, self.A.shape[1]
        if self._array is None:
            self._array = backend.dense(self.A if self._by_rows else self.A.T)
            self._prepare()
        self._set_diagonal()
        weights, shift = (
            (self.theta, self.e) if self._by_rows else (1 / self.e, -self._diagonal[:n])
        )
        self._invert = None
        with backend.budget.phase(Phase.FACTORING):
            self._invert = backend.cholesky(backend.gram(self._array, weights, shift, boost))
        return self._invert is not None

    def _bind(self, rhs: Array, out: Array) -> Launch:
        backend, A, n = self.backend, self.A, self.A.shape[1]
        g, h, dx, dy = rhs[:n], rhs[n:], out[:n], out[n:]

        def invert(v: Array) -> Array:
            assert self._invert is not None
            return self._invert(v)

        def rows() -> None:
            dy[...] = invert(dy)

        def columns() -> None:
            dx[...] = invert(backend.multiply(A.T.times(h / self.e)) - g)
            dy[...] = (h - backend.multiply(A.times(dx))) / self.e

        if not self._by_rows:
            return columns
        return backend.chain(self.eliminate(g, h, dx, dy), rows, self.substitute(g, dy, dx))


def off_diagonal(A: Sparse, corner: Sparse | None = None) -> sp.csr_array:
    """[[corner, Aᵀ], [A, 0]]."""
    top, bottom, size = A.flipped, A.csr, sum(A.shape)
    if corner:
        top = sp.hstack([corner.csr, top], "csr")
    values = np.concatenate([top.data, bottom.data])
    indices = np.concatenate([top.indices + (0 if corner else A.shape[1]), bottom.indices])
    index = np.int32 if len(values) < 2**31 else np.int64
    starts = np.concatenate([top.indptr[:-1], bottom.indptr.astype(index) + top.nnz])
    return sp.csr_array((values, indices, starts), shape=(size, size))
