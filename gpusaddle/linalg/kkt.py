"""The matrix of every Newton step: its pattern, order, values, factor and refinement.

    K = [ −Q − D   Aᵀ ]
        [    A     E  ]

A `Kkt` holds what lies off the diagonal. The diagonal comes whole with each call, so a regularised
one can be factored, and the solve refined against the true one.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, Matrix, cpu, csr
from ..backends.base import DeviceFailure
from ..backends.budget import Budget, Phase
from ..backends.cones import NO_CONES, Cones
from ..backends.matrices import Sparse, compact
from ..backends.members import Stack
from ..backends.reference import krylov, vectors
from . import ldl, work
from .ordering import Graph, Groups, Limits
from .quadratic import EMPTY, Quadratic

BOOST = 1e-15  # the share that is added to each pivot, to cover rounding
MOST_REFINEMENTS = 10
FULL_ACCURACY = 1e-14  # of the right-hand side: a residual that is little more than rounding
ALWAYS_FITS = 1e4  # entries, rows and columns; to ask for the free memory would slow such a solve
SINGLE_STEPS = 10  # for which float32 usually serves
DEVICE_BYTES = 24  # for each entry of K and of its factor: a guess, until cuDSS has planned


@np.errstate(all="ignore")
def refine(
    backend: Backend, invert: Callable[[Array], Array], residual: Callable[[Array, Array], Array],
    b: Array, x: Array, goal: float = 0.0, weights: Array | float = 1.0,
    most: float = MOST_REFINEMENTS,
) -> tuple[float, int]:  # fmt: skip
    """Improve x until ‖weights·residual(b, x)‖ is at most the goal; by default, to full accuracy.
    Returns the multiple of the goal that is left, and the solves that it took.

    It is the method of generalised conjugate residuals, with `invert` as the preconditioner. The
    regularisation hides a few directions from a factor, in which K is nearly singular, and plain
    refinement gains next to nothing along those.
    """
    goal = goal or FULL_ACCURACY * backend.norm(b) or 1.0
    left, solves, zero = residual(b, x), 0, backend.xp.zeros(b.shape, dtype=b.dtype)
    least = backend.norm(weighted := weights * left)
    known: list[tuple[Array, Array]] = []  # corrections, and minus their images, orthonormal
    while least > goal and solves < most:
        backend.poll()
        correction, solves = invert(left), solves + 1
        image = residual(zero, correction)  # beside b, a hidden direction's would round away
        image *= weights
        for earlier, its_image in known:
            share = backend.dot(image, its_image)
            correction -= share * earlier
            image -= share * its_image
        if not 0 < (size := backend.norm(image)) < math.inf:
            break
        correction *= 1 / size
        image *= 1 / size
        known.append((correction, image))
        trial = -backend.dot(weighted, image) * correction
        trial += x
        left = residual(b, trial)
        if not (norm := backend.norm(weighted := weights * left)) < least:
            break  # rounding has the last word
        x[...], least = trial, norm
    return least / goal, solves


class Kkt:
    """K on a backend's device. A subclass says how it is factored."""

    description: str
    A: Matrix
    Q: Quadratic = EMPTY  # unless the factor takes it off the diagonal too
    cones: Cones = NO_CONES  # of its last rows
    scaling: Any = None  # theirs
    single = False  # whether the next factor is to be in float32
    unfinished = False  # whether more effort may yet find an order within the last limit on flops

    def __init__(self, backend: Backend, A: Matrix, Q: Quadratic = EMPTY) -> None:
        self.backend = backend
        self.set_values(A, Q)

    def set_values(self, A: Matrix, Q: Quadratic = EMPTY) -> None:
        """New ones on the same pattern, for the next factor. Residuals must be bound again."""
        self.A = A

    def fits(self, A: Matrix, Q: Quadratic) -> bool:
        """Whether `set_values` can take these."""
        return False

    @cached_property
    def corner(self) -> Sparse | None:
        return _corner(self.Q)

    def order(self, budget: Budget, most_work: float, effort: float) -> None:
        """The part of `analyse` that may run beside other work."""

    def analyse(self, most_work: float = math.inf, effort: float = math.inf) -> bool:
        """It comes before a factor, and reads the pattern alone. False if a factor would not fit in
        memory, or would pass `most_work`, or if all the ordering so far has taken this `effort`.
        Asked again with more to spend, it goes on."""
        raise NotImplementedError

    def reorder(self, effort: float) -> bool:
        """Whether this effort was enough to try another order now, and not at the first factor."""
        return False

    def work(self) -> tuple[float, float]:
        """Of a factorisation, and of a solve."""
        raise NotImplementedError

    def single_saving(self) -> float:
        """The work that a factorisation saves while `single` is set."""
        return 0.0

    def factor(self, diagonal: Array, boost: float = BOOST) -> bool:
        """False if the diagonal is not finite, or K is plainly singular."""
        raise NotImplementedError

    def bind(self, b: Array, x: Array) -> Launch:
        """Solves for the contents of b, into x, by the factor of the moment."""
        raise NotImplementedError

    def free(self) -> None:
        """What the next `factor` will make anew."""

    def retreat(self, why: str) -> bool:
        """Move the factorisation from a device to the host; False if it is not on one."""
        return False

    def sharper(self) -> "Kkt | None":
        """The same K, analysed, in a form that costs more and keeps more digits."""
        return None

    def bind_residual(
        self, diagonal: Array, b: Array, x: Array, out: Array | None, totals: Array
    ) -> Launch:
        """out = b − Kx. Its squares go to totals[0] for the rows, and totals[2] for the columns."""
        A, n, bind = self.A, self.A.shape[1], self.backend.bind
        g, dx, dy, first = b[:n], x[:n], x[n:], []
        if self.corner:
            g = self.backend.zeros(n) if out is None else out[:n]
            first = [bind(vectors.combine, self.corner.times(dx), out=g, a=-1.0, b=1.0, u=b[:n])]
        kernel = krylov.residual_norm
        rows = {"b": b[n:], "shift": diagonal[n:], "u": dy}
        columns = {"b": g, "shift": diagonal[:n], "u": dx}
        if out is not None:
            kernel, rows["out"], columns["out"] = krylov.residual, out[n:], out[:n]
        of_rows = bind(kernel, A.times(dx), totals[:2], **rows)
        of_columns = bind(kernel, A.T.times(dy), totals[2:], **columns)
        return self.backend.chain(*first, of_rows, of_columns)

    def residual_for(self, diagonal: Array) -> Callable[[Array, Array], Array]:
        """A function from b and x to b − Kx."""
        given, point, out = (self.backend.zeros(diagonal.shape[0]) for _ in range(3))
        launch = self.bind_residual(diagonal, given, point, out, self.backend.scalars(4))

        def residual(b: Array, x: Array) -> Array:
            given[...], point[...] = b, x
            launch()
            return self.backend.copy(out)

        return residual

    def invert(self, b: Array) -> Array:
        """One solve by the factor."""
        self.bind(b, x := self.backend.zeros(b.shape[0]))()
        return x

    def solve(self, diagonal: Array, b: Array) -> Array:
        """To full accuracy, with this diagonal in place of the one that was factored."""
        refine(self.backend, self.invert, self.residual_for(diagonal), b, x := self.invert(b))
        return x


class SparseKkt(Kkt):
    """By LDLᵀ: cuDSS's on a GPU, for as long as that works, and else ours on the host.

    cuDSS orders K itself, as it is slow on an order that comes without its tree. But its analysis
    has no limits and cannot be stopped. So the host finds a price, where one is wanted first.
    """

    A: Sparse

    def __init__(self, backend: Backend, A: Matrix, Q: Quadratic = EMPTY) -> None:
        self._obstacle = backend.factor_obstacle()  # why the device does not factor
        self._device: Any = None  # cuDSS, once it has planned
        self.factors: ldl.Factorisation | None = None  # on the host, once that has ordered
        super().__init__(backend, A, Q)

    def set_values(self, A: Matrix, Q: Quadratic = EMPTY) -> None:
        assert isinstance(A, Sparse)
        analysed = self.factors or self._device
        if analysed and A is self.A and Q is self.Q:
            return
        if analysed and not self.fits(A, Q):
            raise ValueError("K takes new values only on the pattern that it has analysed")
        self.A, self.Q = A, Q
        vars(self).pop("corner", None)
        if self.factors:
            self.factors.set_values(self._graph, self._values())
        if self._device:
            self._device.set_values(*self._lower_triangle())

    def fits(self, A: Matrix, Q: Quadratic) -> bool:
        if not (isinstance(A, Sparse) and is_sparse(A, Q) and _same_pattern(self.A, A)):
            return False
        return _unscaled(self.Q.matrix) is _unscaled(Q.matrix) or _same_pattern(
            self.corner, _corner(Q)
        )

    def _graph(self) -> Graph:
        A, corner = self.A, self.corner
        (starts, columns), n = A.pattern, A.shape[1]
        if cpu.native and not corner and starts.dtype == np.int32 and sum(A.shape) < 2**31:
            return Graph(*cpu.native.ldl.bipartite(starts, columns, n))
        return graph_of(A, corner, starts, columns)

    @property
    def _varying(self) -> ldl.Varying:
        return ldl.Varying(sum(self.A.shape))

    def _groups(self) -> Groups | None:
        return None

    def _values(self) -> ldl.Values:
        return partial(_values, self.backend.on_host(), self.A, self.corner)

    def _lower_triangle(self) -> tuple[sp.csr_array, Sparse]:
        corner = self.corner.csr if self.corner else sp.csr_array((self.A.shape[1],) * 2)
        return sp.tril(corner, -1, "csr"), self.A

    @cached_property
    def _analysis(self) -> ldl.Analysis | None:
        A, backend = self.A, self.backend
        memory = math.inf if A.size <= ALWAYS_FITS else backend.on_host().free_memory() / 2
        entries = A.entries + (self.corner.entries / 2 if self.corner else 0)
        if entries * ldl.MATRIX_BYTES > memory:
            return None
        if not self._obstacle:  # only the device will hold the factor
            fitting = backend.free_memory() / DEVICE_BYTES - A.entries
            memory = max(memory, ldl.ENTRY_BYTES * fitting + ldl.MATRIX_BYTES * A.entries)
        return ldl.Analysis(self._graph(), A.shape[1], memory, self._varying, self._groups())

    @property
    def _penalty(self) -> float:
        return work.HOST_PENALTY if self.backend.on_device and self._obstacle else 1

    @property
    def _needs_hosts_order(self) -> bool:
        return bool(self._obstacle) or self.backend.lends_order

    def _limits(self, most_work: float, effort: float) -> Limits | None:
        """Of the host's ordering, if it has any to do."""
        priced = min(most_work, effort) < math.inf and not self.A.is_resident
        if self.factors or not (self._needs_hosts_order or (priced and not self._device)):
            return None
        flops = most_work * work.DENSE_FLOPS / self._penalty
        return Limits(flops, effort, for_price=not self._needs_hosts_order)

    def order(self, budget: Budget, most_work: float, effort: float) -> None:
        if (limits := self._limits(most_work, effort)) and self._analysis:
            self._analysis.order(budget, self.backend.threads, limits)

    def analyse(self, most_work: float = math.inf, effort: float = math.inf) -> bool:
        backend = self.backend
        if limits := self._limits(most_work, effort):
            with backend.budget.phase(Phase.ORDERING):
                if self._analysis:
                    self.factors = self._analysis.within(backend.on_host(), limits, self._values())
                    self.unfinished = self._analysis.unfinished
            if not self.factors:
                return False
            vars(self).pop("_analysis", None)  # which holds the graph
            needed = DEVICE_BYTES * (self.factors.entries + self.A.entries)
            if not self._obstacle and needed > backend.free_memory():
                self._obstacle = "it would not fit on the device"
        elif not self.factors:
            self.unfinished = False
            return self.work()[0] <= most_work if self._plan() else self.analyse(most_work, effort)
        return True

    @property
    def description(self) -> str:  # type: ignore[override]
        if not self._obstacle:
            return "cuDSS's factorisation"
        where = f", which runs on the host, as {self._obstacle}" if self.backend.on_device else ""
        return self._host.description + where

    def _plan(self) -> bool:
        """Whether cuDSS has a plan, in the present precision. If it fails, the host takes over."""
        if self._device and self._device.single != self.single:
            self._device = self._device.free()
        if not (self._device or self._obstacle):
            order = self._host.order() if self.backend.lends_order else None
            try:
                plan = *self._lower_triangle(), order, self.single, self._varying[:2]
                self._device = self.backend.sparse_factors(*plan)
            except DeviceFailure as failure:
                self._leave_device(str(failure))
        return bool(self._device)

    def reorder(self, effort: float) -> bool:
        enough = bool(self.factors) and not self._device and self._host.rival_effort <= effort
        if enough and (self._needs_hosts_order or not self._plan()):
            self._host.order()
        return enough

    def work(self) -> tuple[float, float]:
        counts = self._device or self._host
        factor, solve = work.sparse_factor(counts.flops, counts.entries, sum(self.A.shape))
        return self._penalty * factor, self._penalty * solve

    def single_saving(self) -> float:
        if self._obstacle:
            return work.single_saving(self._host.flops) * self._penalty if cpu.native else 0.0
        # A plan has one precision, and each orders K anew, on the host.
        planning = (1 + bool(self._device)) * work.HOST_PENALTY * work.set_up(self.A) / SINGLE_STEPS
        return max(work.single_saving((self._device or self._host).flops) - planning, 0.0)

    @property
    def _host(self) -> ldl.Factorisation:
        if not (self.factors or (self._obstacle and self.analyse())):
            raise MemoryError("a factorisation would not fit on the device, nor on the host")
        assert self.factors
        return self.factors

    def factor(self, diagonal: Array, boost: float = BOOST) -> bool:
        if self._plan():
            try:
                return self._factor_on_device(diagonal, boost)
            except DeviceFailure as failure:
                self._leave_device(str(failure))
        return self._host.factor(self.backend.host(diagonal), boost, self.single)

    def _factor_on_device(self, diagonal: Array, boost: float) -> bool:
        backend, (m, n) = self.backend, self.A.shape
        # Ours adds the boost to each pivot's own terms. For cuDSS, those are the rows' sums.
        diagonal = backend.copy(diagonal)
        diagonal[n : n + m] -= boost * backend.multiply(self.A.times(1 / diagonal[:n], "Squared"))
        with backend.budget.phase(Phase.FACTORING):
            return self._device.factor(diagonal, boost)

    def bind(self, b: Array, x: Array) -> Launch:
        backend = self.backend
        if backend.xp is np:
            return self._host.bind(b, x)

        def solve() -> None:
            if self._device:
                self._device.solve(b, x)
            else:
                self._host.bind(backend.host(b), found := np.empty(b.shape))()
                x[...] = backend.array(found)

        return solve

    def free(self) -> None:
        if self.factors:
            self.factors.free()

    def retreat(self, why: str) -> bool:
        if self._obstacle:
            return False
        self._leave_device(why)
        return self.analyse()

    def _leave_device(self, why: str) -> None:
        if self._device:
            self._device.free()
        self._obstacle, self._device = why, None
        vars(self).pop("_analysis", None)  # which counted on the device's memory
        self.backend.note(f"the factorisation moves from cuDSS to the host: {why}")


class SchurKkt(Kkt):
    """By Cholesky, on the device, of the smaller Schur complement of a dense A. Q is diagonal."""

    description = "a dense Cholesky factorisation"

    def set_values(self, A: Matrix, Q: Quadratic = EMPTY) -> None:
        if A is not vars(self).get("A"):
            vars(self).pop("_array", None)
        super().set_values(A)
        self._by_rows = A.shape[0] <= 1.5 * A.shape[1]  # that form is the more accurate

    def fits(self, A: Matrix, Q: Quadratic) -> bool:
        return A.shape == self.A.shape and not is_sparse(A, Q)

    @cached_property
    def _array(self) -> Array:
        return self.backend.dense(self.A if self._by_rows else self.A.T)

    @cached_property
    def _weights(self) -> Array:
        """The reciprocals of the pivots that are eliminated, without their sign."""
        return self.backend.zeros(self.A.shape[self._by_rows])

    def analyse(self, most_work: float = math.inf, effort: float = math.inf) -> bool:
        return self.work()[0] <= most_work and dense_fits(self.backend, self.A.shape)

    def work(self) -> tuple[float, float]:
        return work.dense_factor(self.A.shape)

    def factor(self, diagonal: Array, boost: float = BOOST) -> bool:
        backend, n = self.backend, self.A.shape[1]
        eliminated, kept = (-diagonal[:n], diagonal[n:])[:: 1 if self._by_rows else -1]
        self._weights[...] = 1 / eliminated
        self._invert: Any = None
        with backend.budget.phase(Phase.FACTORING):
            self._invert = backend.cholesky(backend.gram(self._array, self._weights, kept, boost))
        return self._invert is not None

    def bind(self, b: Array, x: Array) -> Launch:
        backend, A, n, weights = self.backend, self.A, self.A.shape[1], self._weights
        g, h, dx, dy = b[:n], b[n:], x[:n], x[n:]

        def rows() -> None:
            dy[...] = self._invert(dy)

        def columns() -> None:
            dx[...] = self._invert(backend.multiply(A.T.times(weights * h)) - g)
            dy[...] = weights * (h - backend.multiply(A.times(dx)))

        if not self._by_rows:
            return columns
        before, after = bind_schur(backend, A, weights, g, h, dx, dy, dy)
        return backend.chain(before, rows, after)


def kkt_of(backend: Backend, A: Matrix, Q: Quadratic = EMPTY) -> Kkt:
    return SparseKkt(backend, A, Q) if is_sparse(A, Q) else SchurKkt(backend, A)


def is_sparse(A: Matrix, Q: Quadratic) -> bool:
    """Whether a sparse factorisation suits it better than a dense one."""
    full = math.prod(A.shape) <= 3 * A.entries and A.entries > 2500
    return isinstance(A, Sparse) and (Q.is_coupled or not full)


def dense_fits(backend: Backend, shape: tuple[int, int], copies: int = 2) -> bool:
    """Whether there is room for so many more copies of A, and for its Gram matrix and factor."""
    needed = 8 * (copies * math.prod(shape) + 2 * min(shape) ** 2)
    return needed <= min(backend.free_memory(), backend.on_host().free_memory() / 2)


def bind_schur(
    backend: Backend, A: Matrix, theta: Array, g: Array, h: Array, dx: Array, dy: Array, rhs: Array
) -> tuple[Launch, Launch]:
    """Around a solve with AθAᵀ + E: before it rhs = h + Aθg, and after it dx = θ(Aᵀdy − g)."""
    bind = backend.bind
    weigh = bind(vectors.scale, g, out=dx, d=theta)
    before = backend.chain(weigh, bind(vectors.combine, A.times(dx), out=rhs, a=1.0, b=1.0, u=h))
    return before, bind(vectors.scale_difference, A.T.times(dy), out=dx, d=theta, a=1.0, u=g)


def solve_dense(A: HostArray, Q: HostArray, diagonal: HostArray, b: HostArray) -> HostArray:
    """K⁻¹b for a small K, which is written out and factored with pivoting.

    Q may be of the first columns alone.
    """
    n, k = A.shape[1], len(Q)
    K = np.zeros((len(diagonal), len(diagonal)))
    K[n:, :n], K[:n, n:], K[:k, :k] = A, A.T, -Q
    np.fill_diagonal(K, diagonal)
    return np.linalg.solve(K, b)


def lower_triangle(A: Stack, Q: Stack) -> dict[str, HostArray]:
    """Of the K that a batch's members share, by nodes, as kernels/batch_kkt.h reads it."""
    (rows, columns), n = (Q.rows, Q.pattern.indices), A.shape[1]
    q_diagonal, own, lower = np.full(n, -1), rows == columns, np.flatnonzero(rows > columns)
    q_diagonal[rows[own]] = np.flatnonzero(own)
    starts = np.searchsorted(rows[lower], np.arange(n))
    starts = np.concatenate([starts, len(lower) + A.pattern.indptr], dtype=np.int32)
    ends = np.concatenate([columns[lower], A.pattern.indices], dtype=np.int32)
    sources = np.append(lower, np.arange(A.entries))
    return {"starts": starts, "ends": ends, "sources": sources, "q_diagonal": q_diagonal}


def _corner(Q: Quadratic) -> Sparse | None:
    """−Q off its diagonal: from its lower triangle, so the pattern is symmetric for certain."""
    if not Q.is_coupled:
        return None
    whole = Stack.of(Q.matrix)
    lower = whole.rows > whole.pattern.indices
    i, j, values = whole.rows[lower], whole.pattern.indices[lower], whole.values[0, lower]
    places = np.append(i, j), np.append(j, i)
    return Sparse(compact(sp.csr_array((-np.tile(values, 2), places), whole.shape)))


def _unscaled(matrix: Matrix) -> Matrix:
    return getattr(matrix, "origin", matrix)


def _same_pattern(a: Sparse | None, b: Sparse | None) -> bool:
    if not (a and b) or _unscaled(a) is _unscaled(b):
        return bool(a) == bool(b)
    pairs = zip(a.pattern, b.pattern, strict=True)
    return a.shape == b.shape and all(u is v or np.array_equal(u, v) for u, v in pairs)


def _top(columns: sp.csr_array, corner: Sparse | None) -> sp.csr_array:
    return csr.joined([corner.csr, columns], axis=1) if corner else columns


def graph_of(A: Sparse, corner: Sparse | None, starts: HostArray, columns: HostArray) -> Graph:
    """Of a K whose rows below the columns' have this pattern."""
    n = A.shape[1]
    top = _top(A.flipped, corner)
    starts = np.concatenate([top.indptr[:-1], starts.astype(np.int64) + top.nnz])
    return Graph(starts, np.concatenate([top.indices + n * (not corner), columns], dtype=np.int32))


def _values(host: Backend, A: Sparse, corner: Sparse | None) -> list[HostArray]:
    """In the order of the graph: those of the columns, and those of the rows."""
    rows = host.side(A, False)
    return [_top(host.side(A, True), corner).data, rows.data]
