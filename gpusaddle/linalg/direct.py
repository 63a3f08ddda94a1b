"""Direct solves of the saddle system, in the form and by the library that is predicted cheapest."""

import math
from collections.abc import Callable

import numpy as np

from ..backends import Array, Backend, Launch, Matrix
from ..backends.matrices import Sparse, explicit
from ..backends.reference import krylov, vectors
from . import factor
from .saddle import SaddleSystem
from .schur import FIXED, Schur, dense_columns

MOST_REFINEMENTS = 6
PASS_ENTRY = 1e-9  # nominal seconds for each entry of a sparse product


class DirectSystem(SaddleSystem):
    """A factorisation, with iterative refinement on the whole system."""

    exact = True
    forecast: factor.Forecast

    def _count_correctors(self) -> None:
        """A corrector saves about a tenth of the steps, and costs a solve and a few passes."""
        passes = PASS_ENTRY * (self.A.entries + 8 * sum(self.A.shape)) + 2e-5
        ratio = self.forecast.seconds / (passes + self.forecast.solve_seconds)
        self.correctors = 1 + sum(ratio > step for step in (1.5, 8, 25))

    def _bind(self, g: Array, h: Array, dx: Array, dy: Array) -> Launch:
        """One solve by the factors."""
        raise NotImplementedError

    def _prepare(self) -> None:
        backend, A, xp, (m, n) = self.backend, self.A, self.backend.xp, self.A.shape
        self._count_correctors()
        self._left, self._more = (
            (backend.zeros(n), backend.zeros(m)),
            (backend.zeros(n), backend.zeros(m)),
        )
        self._totals = backend.bank(2)
        measure = backend.bind(
            krylov.residual, A.times(self.dx), self._totals,
            out=self._left[1], b=self.h, shift=self.e, u=self.dy,
        )  # fmt: skip
        self._first = backend.chain(self._bind(self.g, self.h, self.dx, self.dy), measure)
        correct = self._bind(*self._left, *self._more)
        pairs = list(zip(self._more, (self.dx, self.dy), strict=True))

        def add(sign: float) -> list[Launch]:
            return [backend.bind(vectors.combine, t, out=u, a=sign, b=1.0, u=u) for t, u in pairs]

        def column_residual() -> None:
            pull = self.dx / xp.maximum(self.theta, FIXED)
            self._left[0][...] = self.g + pull - backend.multiply(A.T.times(self.dy))

        # Substitution satisfies the columns' equations by construction.
        columns = [] if self._substitutes else [column_residual]
        self._refine = backend.chain(*columns, correct, *add(1.0), measure)
        self._undo = backend.chain(*add(-1.0))

    _substitutes = True

    def solve(self, tolerance: float) -> float:
        self._first()
        left = math.sqrt(self.backend.read(self._totals)[0])
        for refinement in range(MOST_REFINEMENTS):
            forced = not (refinement or self._substitutes or math.isinf(tolerance))
            if not (left > tolerance or forced):
                break
            self._refine()
            before, left = left, math.sqrt(self.backend.read(self._totals)[0])
            if not left < before and not forced:
                self._undo()
                return before
            if left > 0.7 * before:
                break
        return left


class SparseSystem(DirectSystem):
    """Eliminates the sparse columns and factors what is left, on the host."""

    def __init__(self, backend: Backend, A: Sparse) -> None:
        super().__init__(backend, A)
        kept = dense_columns(A)
        self._schur = Schur(backend.on_host(), A, kept)
        self._substitutes = not len(kept)
        backend.poll()
        self.forecast = factor.forecast(backend, self._schur.upper, definite=not len(kept))
        self.forecast.seconds += PASS_ENTRY * self._schur.entries
        form = f"bordered by {len(kept)} dense columns" if len(kept) else "of the rows"
        self.description = f"{self.forecast.library} on the Schur complement {form}"
        if backend.on_device and self.forecast.library != "dense Cholesky":
            self.description += " (this sparse factorisation runs on the host)"
        self._factor: factor.Factor | None = None

    def update(self, boost: float) -> bool:
        if self._factor is None:
            self._factor = factor.make_factor(self.backend, self._schur.upper, self.forecast)
            self._prepare()
        host = self.backend.host
        return self._factor.refactor(self._schur.assemble(host(self.theta), host(self.e), boost))

    def _bind(self, g: Array, h: Array, dx: Array, dy: Array) -> Launch:
        backend, kept, m = self.backend, self._schur.kept, self.A.shape[0]
        assert self._factor is not None
        solve = self._factor.solve
        if not len(kept):

            def invert() -> None:
                dy[...] = backend.array(solve(backend.host(dy)))

            return backend.chain(self.eliminate(g, h, dx, dy), invert, self.substitute(g, dy, dx))

        others = backend.zeros(g.shape[0])
        eliminate, substitute = self.eliminate(others, h, dx, dy), self.substitute(g, dy, dx)

        def bordered() -> None:
            values = backend.host(g).copy()
            border, values[kept] = values[kept], 0.0
            others[...] = backend.array(values)
            eliminate()
            solution = solve(np.concatenate([backend.host(dy), border]))
            dy[...] = backend.array(solution[:m])
            substitute()
            values = backend.host(dx).copy()
            values[kept] = np.where(values[kept] != 0, solution[m:], 0.0)  # zero where θ is
            dx[...] = backend.array(values)

        return bordered


class DenseSystem(DirectSystem):
    """Cholesky, on the device, of the smaller of the two Schur complements of a dense matrix."""

    def __init__(self, backend: Backend, A: Matrix) -> None:
        super().__init__(backend, A)
        m, n = A.shape
        self._substitutes = m <= 1.5 * n  # the rows' form is the more accurate
        order, width = (m, n) if self._substitutes else (n, m)
        self.forecast = factor.dense_forecast(backend, order)
        self.forecast.seconds *= 1 + 3 * width / max(order, 1)
        self.forecast.entries += m * n / 2
        side = "rows" if self._substitutes else "columns"
        self.description = f"dense Cholesky on the Schur complement of the {side}"
        self._array: Array = None
        self._invert: Callable[[Array], Array] | None = None

    def update(self, boost: float) -> bool:
        backend, xp = self.backend, self.backend.xp
        if self._array is None:
            data: Array = explicit(self.A if self._substitutes else self.A.T)
            self._array = backend.array(data.toarray() if hasattr(data, "toarray") else data)
            self._prepare()
        if self._substitutes:
            weights, shift = self.theta, self.e
        else:
            weights, shift = 1 / self.e, 1 / xp.maximum(self.theta, FIXED)
        self._invert = None
        self._invert = backend.cholesky(backend.gram(self._array, weights, shift, boost))
        return self._invert is not None

    def _bind(self, g: Array, h: Array, dx: Array, dy: Array) -> Launch:
        backend, A = self.backend, self.A

        def invert(v: Array) -> Array:
            assert self._invert is not None
            return self._invert(v)

        def rows() -> None:
            dy[...] = invert(dy)

        def columns() -> None:
            moved = invert(backend.multiply(A.T.times(h / self.e)) - g)
            dx[...] = backend.xp.where(self.theta > 0, moved, 0.0)
            dy[...] = (h - backend.multiply(A.times(dx))) / self.e

        if not self._substitutes:
            return columns
        return backend.chain(self.eliminate(g, h, dx, dy), rows, self.substitute(g, dy, dx))


def direct_system(backend: Backend, A: Matrix) -> DirectSystem:
    """Analyse A. Nothing large is factored, or allocated, until the first `update`."""
    if isinstance(A, Sparse):
        pairs = np.square(np.diff(A.flipped.indptr), dtype=float).sum() / 2
        m, n = A.shape
        # BLAS forms a dense Gram matrix some 50 times as fast as pairs are assembled.
        if m * n * (min(m, n) + 100) > 100 * pairs or m * n > 8 * A.entries:
            return SparseSystem(backend, A)
    return DenseSystem(backend, A)
