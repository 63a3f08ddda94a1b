"""LDLᵀ of a sparse quasi-definite matrix of which only the diagonal changes.

`analyse` counts what a factorisation will take, and allocates nothing of its size. The result can
then `factor` any number of diagonals, and `bind` solves with the latest factor.
"""

import math
import threading
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..backends import Array, Backend, HostArray, Launch, cpu
from ..backends.budget import Phase
from ..backends.cpu import interruptible
from .ordering import ENTRY_FLOPS, Graph, Order, Ordering, dissected

FLOOR = 1e-6  # a pivot that is lost in rounding becomes this share of the terms that made it
LONG_WORK = 1e9  # flops from which a factorisation must be interruptible
ENTRY_BYTES = 12  # of the factor, with the zeros of its panels and their rows' numbers
MATRIX_BYTES = 40  # for each entry of the matrix: its place in the factor, and the lists of updates
LANES = 8  # numbers in the widest vector that the dense kernels may use
MOST_KEPT = 1e7  # entries of a matrix whose order is kept for the next re-solve

_last = threading.local()


class Factorisation(Protocol):
    description: str
    flops: float  # of one `factor`
    entries: float  # of L
    lost_pivots: int  # in the last `factor`: more than none if the matrix is singular to rounding

    def factor(self, diagonal: HostArray, boost: float) -> bool:
        """Factor the matrix with this diagonal. False if it is not finite, or plainly singular."""

    def order(self) -> HostArray | None:
        """The row of each pivot, for another factorisation to use."""

    def bind(self, b: Array, x: Array) -> Launch:
        """Solves for the contents of b, into x, with the factor of the moment."""


class Analysis:
    """Of a matrix that is symmetric, on the host, and has no diagonal. Its first `negative` pivots
    will be negative, and the others positive. Its factor may take `memory` bytes."""

    def __init__(
        self, matrix: sp.csr_array, negative: int, memory: float, again: bool = False
    ) -> None:
        """With `again`, the thread's last such order serves if it is of the same pattern."""
        self._again = again and matrix.nnz <= MOST_KEPT
        self._matrix, self._negative = matrix, negative
        self._most_entries = (memory - MATRIX_BYTES * matrix.nnz / 2) / ENTRY_BYTES
        self._graph = Graph(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        )

    @cached_property
    def _ordering(self) -> Ordering:
        return Ordering(self._graph, self._negative, self._most_entries)

    def _order(self, backend: Backend, most_flops: float) -> Order | None:
        if not self._again:
            return self._ordering.within(backend, most_flops)
        pattern: tuple[Any, ...] = self._negative, self._graph.starts, self._graph.neighbours
        if hasattr(_last, "order") and all(map(np.array_equal, pattern, _last.pattern)):
            return _last.order
        if order := self._ordering.within(backend, most_flops):
            nothing = Graph(np.zeros(1, np.int64), np.zeros(0, np.int32))  # is left to dissect
            order = replace(dissected(backend, self._graph, order), core=nothing)
            _last.pattern, _last.order = pattern, order
        return order

    def within(self, backend: Backend, most_flops: float) -> Factorisation | None:
        """None if the factor would take more flops, or too much memory. No work is done twice."""
        found: Factorisation | None = None
        if cpu.native is None:
            found = _SuperLu(backend, self._matrix)
        elif self._most_entries > 0 and self._graph.size < 2**31:
            fitting = (2 * self._most_entries) ** 1.5  # beyond this not even a dense factor fits
            if order := self._order(backend, min(most_flops, fitting)):
                found = _Supernodal(backend, self._graph, self._matrix.data, self._negative, order)
        fits = found and found.entries <= self._most_entries and found.flops <= most_flops
        return found if fits else None


def analyse(
    backend: Backend, matrix: sp.csr_array, negative: int, most_flops: float, memory: float
) -> Factorisation | None:
    return Analysis(matrix, negative, memory).within(backend, most_flops)


class _Supernodal:
    """Ours, in kernels/cpu/ldl."""

    description = "a sparse factorisation"
    lost_pivots = 0

    def __init__(
        self, backend: Backend, graph: Graph, values: HostArray, negative: int, order: Order
    ) -> None:
        self._backend, self._parts = backend, (graph, values, negative, order)
        self.flops, self.entries = order.tree.flops, order.tree.entries
        self.form = order.form
        self._long = order.work > LONG_WORK

    @cached_property
    def _tree(self) -> Any:
        tree = dissected(self._backend, self._parts[0], self._parts[3]).tree
        self.flops, self.entries = tree.flops, tree.entries
        return tree

    def order(self) -> HostArray | None:
        return self._tree.order()

    @cached_property
    def _ldl(self) -> Any:
        tree, (graph, values, negative, _), backend = self._tree, self._parts, self._backend
        needed = ENTRY_BYTES * self.entries + MATRIX_BYTES * len(values) / 2
        shortage = f"a factorisation needs {needed / 1e6:,.0f} MB"
        if self._long and needed > backend.free_memory():
            raise MemoryError(shortage)
        del self._parts, self._tree
        pool = getattr(backend, "pool", None) or cpu.native.make_pool(backend.threads)
        pattern = graph.starts, graph.neighbours
        build = partial(cpu.native.ldl.Ldl, pool, *pattern, values, tree, negative, LANES)
        try:
            with backend.budget.phase(Phase.LAYOUT):
                return interruptible(backend.budget, lambda stop: build(), long=self._long)
        except MemoryError:
            raise MemoryError(shortage) from None

    def factor(self, diagonal: HostArray, boost: float) -> bool:
        work = partial(self._ldl.factor, diagonal, boost, FLOOR)
        with self._backend.budget.phase(Phase.FACTORING):
            finite, self.lost_pivots = interruptible(self._backend.budget, work, long=self._long)
        return finite

    def bind(self, b: Array, x: Array) -> Launch:
        return self._ldl.bind(b, x)


class _SuperLu:
    """For an install without compiled code. Its counts are those of a band, and so too high."""

    description = "SciPy's sparse factorisation"
    lost_pivots = 0

    def __init__(self, backend: Backend, matrix: sp.csr_array) -> None:
        self._backend, self._matrix, size = backend, matrix, matrix.shape[0]
        hubs = np.diff(matrix.indptr) > 10 * math.sqrt(size)
        rest = matrix[~hubs][:, ~hubs]
        position = np.argsort(reverse_cuthill_mckee(rest, True) if rest.shape[0] else [])
        first, (rows, columns) = position.copy(), rest.nonzero()
        np.minimum.at(first, rows, position[columns])
        widths = np.append(position - first, np.zeros(hubs.sum())) + float(hubs.sum())
        self.flops, self.entries = np.square(widths).sum(), widths.sum()

    def order(self) -> HostArray | None:
        return None

    def factor(self, diagonal: HostArray, boost: float) -> bool:
        if not np.isfinite(diagonal).all():
            return False
        matrix = sp.csc_array(self._matrix + sp.diags_array(diagonal * (1 + boost)))
        work = partial(splu, matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        long = self.flops + ENTRY_FLOPS * self.entries > LONG_WORK
        try:
            self._lu = self._backend.budget.wait(work) if long else work()
        except RuntimeError:
            return False
        return True

    def bind(self, b: Array, x: Array) -> Launch:
        def solve() -> None:
            x[...] = self._lu.solve(b)

        return solve
