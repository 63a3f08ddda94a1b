"""LDLᵀ of a sparse quasi-definite matrix whose pattern stays.

An `Analysis` counts what a factorisation will take, and allocates nothing of its size. The
result can then `factor` any number of diagonals, and `bind` solves with the latest factor.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..backends import Array, Backend, HostArray, Launch, cpu
from ..backends.budget import Budget, Phase
from ..backends.cpu import interruptible
from .ordering import ENTRY_FLOPS, Graph, Groups, Limits, Order, Ordering, dissected

PIVOT_FLOOR = 1e-6  # a pivot that is lost in rounding becomes this share of the terms that made it
LONG_WORK = 1e9  # flops from which a factorisation must be interruptible
ENTRY_BYTES = 12  # of the factor, with the zeros of its panels and their rows' numbers
MATRIX_BYTES = 40  # for each entry of the matrix: its place in the factor, and the lists of updates
LANES = 8  # numbers in the widest vector that the dense kernels may use

# Gives a matrix's values, once they are needed: those of the negative pivots' rows, and the rest.
Values = Callable[[], Sequence[HostArray]]


class Varying(NamedTuple):
    """The last nodes, whose entries with each other change with the diagonal. Their values follow
    it, in the vector that `factor` takes."""

    first: int
    negative: int = 0  # how many of them, at the very end, have negative pivots
    rows: HostArray = np.zeros(0, np.int32)  # of those entries, below the diagonal
    columns: HostArray = np.zeros(0, np.int32)


class Analysis:
    """Of the pattern of a matrix that is symmetric and has no diagonal. Its first `negative` pivots
    will be negative, and the others positive. Its factor may take `memory` bytes."""

    def __init__(
        self, graph: Graph, negative: int, memory: float, varying: Varying | None = None,
        groups: Groups | None = None,
    ) -> None:  # fmt: skip
        entries, self._graph, self._negative = len(graph.neighbours), graph, negative
        self._varying, self._groups = varying or Varying(graph.size), groups
        self._most_entries = (memory - MATRIX_BYTES * entries / 2) / ENTRY_BYTES
        self.unfinished = False  # whether the last search ran out of effort

    @cached_property
    def _ordering(self) -> Ordering:
        if groups := self._groups:
            return Ordering(groups.contract(self._graph), groups.columns, self._most_entries)
        return Ordering(self._graph, self._negative, self._most_entries)

    def order(self, budget: Budget, threads: int, limits: Limits) -> Order | None:
        """No work is done twice."""
        if cpu.native is None or self._most_entries <= 0 or self._graph.size >= 2**31:
            return None
        fitting = (2 * self._most_entries) ** 1.5  # beyond this not even a dense factor fits
        limits = limits._replace(flops=min(limits.flops, fitting))
        order = self._ordering.within(budget, threads, limits)
        self.unfinished = not order and self._ordering.least_flops() <= limits.flops
        return order

    def within(self, backend: Backend, limits: Limits, values: Values) -> "Factorisation | None":
        """None if it would pass the limits, or take too much memory."""
        found: Factorisation | None = None
        if cpu.native is None:
            found = _SuperLu(backend, self._graph, values, self._varying)
        elif order := self.order(backend.budget, backend.threads, limits):
            found = _Supernodal(backend, self._graph, values, self._negative, order, self._varying)
        fits = found and found.entries <= self._most_entries and found.flops <= limits.flops
        return found if fits else None


class _Supernodal:
    """Ours, in kernels/cpu/ldl."""

    description = "a sparse factorisation"
    lost_pivots = 0  # in the last `factor`: more than none if the matrix is singular to rounding

    def __init__(
        self,
        backend: Backend,
        graph: Graph,
        values: Values,
        negative: int,
        order: Order,
        varying: Varying,
    ) -> None:
        self._varying = varying
        self._backend, self._parts = backend, (graph, values, negative, order)
        self.flops, self.entries = order.tree.flops, order.tree.entries  # of a `factor`, and of L
        self._long = order.work > LONG_WORK
        self.rival_effort = order.rival.effort if order.rival else math.inf  # of a better order

    @cached_property
    def _tree(self) -> Any:
        tree = dissected(self._backend.budget, self._parts[3]).tree
        self.flops, self.entries, self.rival_effort = tree.flops, tree.entries, math.inf
        return tree

    def order(self) -> HostArray | None:
        """The row of each pivot, for another factorisation to use."""
        return self._tree.order()

    @cached_property
    def _ldl(self) -> Any:
        tree, (graph, values, negative, _), backend = self._tree, self._parts, self._backend
        needed = ENTRY_BYTES * self.entries + MATRIX_BYTES * len(graph.neighbours) / 2
        shortage = f"a factorisation needs {needed / 1e6:,.0f} MB"
        if self._long and needed > backend.free_memory():
            raise MemoryError(shortage)
        pool = getattr(backend, "pool", None) or cpu.native.make_pool(backend.threads)
        pattern = graph.starts, graph.neighbours
        try:
            with backend.budget.phase(Phase.LAYOUT):
                parts = pool, *pattern, *values(), tree, negative, LANES, *self._varying
                build = partial(cpu.native.ldl.Ldl, *parts)
                ldl = interruptible(backend.budget, lambda stop: build(), long=self._long)
        except MemoryError:
            raise MemoryError(shortage) from None
        del self._parts, self._tree
        return ldl

    def set_values(self, graph: Callable[[], Graph], values: Values) -> None:
        """Off the diagonal, for the next `factor`. The graph is the one that was analysed."""
        if "_ldl" not in vars(self):
            self._parts = self._parts[0], values, *self._parts[2:]
            return
        with self._backend.budget.phase(Phase.LAYOUT):
            self._ldl.set_values((found := graph()).starts, found.neighbours, *values())

    def factor(self, diagonal: HostArray, boost: float, single: bool = False) -> bool:
        work = partial(self._ldl.factor, diagonal, boost, PIVOT_FLOOR, single)
        with self._backend.budget.phase(Phase.FACTORING):
            finite, self.lost_pivots = interruptible(self._backend.budget, work, long=self._long)
        return finite

    def free(self) -> None:
        if "_ldl" in vars(self):
            self._ldl.free_values()

    def bind(self, b: Array, x: Array) -> Launch:
        return self._ldl.bind(b, x)


class _SuperLu:
    """For an install without compiled code. Its counts are those of a band, and so too high."""

    description = "SciPy's sparse factorisation"
    rival_effort = math.inf
    lost_pivots = 0

    def __init__(self, backend: Backend, graph: Graph, values: Values, varying: Varying) -> None:
        self._places = varying.rows, varying.columns
        self.set_values(lambda: graph, values)
        self._backend, matrix, size = backend, self._matrix, graph.size
        hubs = np.diff(matrix.indptr) > 10 * math.sqrt(size)
        rest = matrix[~hubs][:, ~hubs]
        position = np.argsort(reverse_cuthill_mckee(rest, True) if rest.shape[0] else [])
        first, (rows, columns) = position.copy(), rest.nonzero()
        np.minimum.at(first, rows, position[columns])
        widths = np.append(position - first, np.zeros(hubs.sum())) + float(hubs.sum())
        self.flops, self.entries = np.square(widths).sum(), widths.sum()

    def set_values(self, graph: Callable[[], Graph], values: Values) -> None:
        parts = np.concatenate(values()), (found := graph()).neighbours, found.starts
        self._matrix = sp.csr_array(parts, shape=(found.size,) * 2)

    def order(self) -> HostArray | None:
        return None

    def factor(self, diagonal: HostArray, boost: float, single: bool = False) -> bool:
        if not np.isfinite(diagonal).all():
            return False
        diagonal, varying = np.split(diagonal, self._matrix.shape[:1])
        if len(varying):
            self._matrix[self._places] = self._matrix[self._places[::-1]] = varying
        matrix = sp.csc_array(self._matrix + sp.diags_array(diagonal * (1 + boost)))
        work = partial(splu, matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        long = self.flops + ENTRY_FLOPS * self.entries > LONG_WORK
        try:
            self._lu = self._backend.budget.wait(work) if long else work()
        except RuntimeError:
            return False
        return True

    def free(self) -> None:
        vars(self).pop("_lu", None)

    def bind(self, b: Array, x: Array) -> Launch:
        def solve() -> None:
            x[...] = self._lu.solve(b)

        return solve


Factorisation: TypeAlias = _Supernodal | _SuperLu
