"""K for a matrix of repeated blocks. Those are factored side by side, on the backend's device, and
leave a Schur complement on the border, which the host's sparse factorisation takes."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, Matrix
from ..backends.budget import Phase
from ..backends.matrices import Sparse
from ..backends.members import Stack
from ..backends.reference.repeated import block_backward, block_factor, block_forward
from ..backends.repeated import Blocks, Repeated, Tasks, aligned
from . import ldl, work
from .block_plan import BlockPlan, Stage
from .kkt import BOOST, Kkt, lower_triangle
from .ordering import DENSE_LINE, Graph, Limits
from .quadratic import EMPTY, Quadratic

# Beyond these a block's factor is fat, and better left to the dense tiles of the sparse one.
MOST_BLOCK_FLOPS = 3000  # for each of its entries in K
MOST_SCHUR_ENTRIES = 4e4  # which must stay in the cache


class RepeatedKkt(Kkt):
    description = "a factorisation of the blocks side by side"
    A: Repeated

    def set_values(self, A: Matrix, Q: Quadratic = EMPTY) -> None:
        assert isinstance(A, Repeated)
        self.A, self.Q = A, Q
        for name in ("corner", "_factors", "_border_values"):
            vars(self).pop(name, None)

    def analyse(self, most_work: float = math.inf, effort: float = math.inf) -> bool:
        with self.backend.budget.phase(Phase.ORDERING):
            plans = [_plan(own, self.corner) for own in self.A.kinds]
            self._plans = [plan for plan in plans if plan]
            if len(self._plans) < len(plans):
                return False
            n, places = self.A.shape[1], self.A.border
            self._places = np.append(places.columns, n + places.rows)
            hubs = [self._places.searchsorted(_hubs(own, n)) for own in self.A.kinds]
            self._border = _Border(self.backend.on_host(), self._own_border(), hubs, self._plans)
        entries = sum(own.count * plan.numbers for own, plan in self._kinds())
        fits = 8 * entries <= self.backend.free_memory() / 2
        return fits and self._border.analyse(len(places.columns)) and self.work()[0] <= most_work

    def _kinds(self) -> list[tuple[Blocks, BlockPlan]]:
        return list(zip(self.A.kinds, self._plans, strict=True))

    def _own_border(self) -> sp.coo_array:
        """Its part of K, off the diagonal."""
        A, columns = self.A.border.A.csr, self.A.border.columns
        corner = self.corner.csr[columns][:, columns] if self.corner else None
        return sp.block_array([[corner, A.T], [A, None]], format="coo")

    def work(self) -> tuple[float, float]:
        parts = [
            work.blocks_factor(own.count, plan.flops, plan.numbers, plan.pivots)
            for own, plan in self._kinds()
        ]
        factor, solve = np.sum([self._border.work(), *parts], axis=0)
        return factor, solve

    @cached_property
    def _pivoting(self) -> Array:
        return self.backend.scalars(2)

    @cached_property
    def _factors(self) -> list["_BlockFactors"]:
        with self.backend.budget.phase(Phase.LAYOUT):
            corner, n = self.corner, self.A.shape[1]
            return [_BlockFactors(*kind, self.backend, corner, n) for kind in self._kinds()]

    @cached_property
    def _border_values(self) -> HostArray:
        return self._border.spread(self._own_border())

    @cached_property
    def _indices(self) -> Array:
        return self.backend.indices(self._places)

    def factor(self, diagonal: Array, boost: float = BOOST) -> bool:
        backend, kinds = self.backend, self._factors
        with backend.budget.phase(Phase.FACTORING):
            backend.write(self._pivoting, (boost, ldl.PIVOT_FLOOR))
            schurs = [own.factor(diagonal, self._pivoting) for own in kinds]
            own = backend.host(diagonal[self._indices])
            finite = all(np.isfinite(schur).all() for schur in schurs)
            return finite and self._border.factor(own, self._border_values, schurs, boost)

    def bind(self, b: Array, x: Array) -> Launch:
        backend = self.backend
        bound: WeakKeyDictionary[_BlockFactors, _Sweeps] = WeakKeyDictionary()  # until `free`

        def solve() -> None:
            bound.update({own: own.bind(b, x) for own in self._factors if own not in bound})
            for own in self._factors:
                bound[own].forward()
            changes = [own.change() for own in self._factors]
            found = self._border.solve(backend.host(b[self._indices]), changes)
            x[self._indices] = backend.array(found)
            for own in reversed(self._factors):
                bound[own].backward()

        return solve

    def free(self) -> None:
        vars(self).pop("_factors", None)


def _hubs(blocks: Blocks, n: int) -> HostArray:
    """Their places in (x, y), in the order in which a plan has them."""
    return np.append(blocks.columns.hubs, n + blocks.rows.hubs)


def _block_corner(blocks: Blocks, corner: Sparse | None) -> sp.csr_array:
    """The first block's, below the diagonal and without what joins two hubs."""
    lines = blocks.columns
    if not corner:
        return sp.csr_array((len(lines.spots),) * 2)
    lower = sp.tril(corner.csr[lines.spots][:, lines.spots], -1, "csr")[:, : lines.own]
    lower.resize(len(lines.spots), len(lines.spots))
    return lower


def _triangle(blocks: Blocks, corner: sp.csr_array) -> tuple[HostArray, HostArray]:
    K = lower_triangle(blocks.A, Stack(corner, corner.data[None]))
    return K["starts"], K["ends"]


def _plan(blocks: Blocks, corner: Sparse | None) -> BlockPlan | None:
    """The short columns go first, as in the Schur complement of the rows."""
    (m, n), own = blocks.A.shape, _block_corner(blocks, corner)
    starts, ends = _triangle(blocks, own)
    stages = np.full(n + m, Stage.LATE.value)
    stages[:n][np.bincount(blocks.A.pattern.indices, minlength=n) <= DENSE_LINE] = Stage.EARLY
    stages[np.concatenate(own.tocoo().coords)] = Stage.LATE
    stages[blocks.columns.own : n] = stages[n + blocks.rows.own :] = Stage.HUB
    plan = BlockPlan.of(starts, ends, n, stages, MOST_BLOCK_FLOPS * len(ends))
    if plan and plan.schur_entries <= MOST_SCHUR_ENTRIES:
        return plan
    return None


class _Sweeps(NamedTuple):
    forward: Launch
    backward: Launch


class _BlockFactors:
    """Of one kind."""

    def __init__(
        self, blocks: Blocks, plan: BlockPlan, backend: Backend, corner: Sparse | None, n: int
    ) -> None:
        self._backend = backend
        self._tasks = tasks = Tasks(backend, blocks.columns, blocks.rows, n, plan.size)
        values, numbers = blocks.A.values, plan.numbers
        if corner and (own := _block_corner(blocks, corner).tocoo()).nnz:
            rows, columns = (blocks.columns.places(lines).ravel() for lines in own.coords)
            of_corner = corner.csr[rows, columns].reshape(blocks.count, -1)
            values = np.hstack(
                [of_corner, np.broadcast_to(values, (blocks.count, values.shape[1]))]
            )
        # The edges are stored in the order in which the factor reads them.
        present = plan.arrays["origins"] < values.shape[1]
        origins = np.where(present, np.cumsum(present) - 1, values.shape[1])
        values = np.pad(values[:, plan.arrays["origins"][present]], ((0, 0), (0, 1)))
        self._fields = plan.fields(backend) | {
            "origins": backend.indices(origins),
            "values": tasks.interleaved(values),
            "factors": aligned(backend, blocks.count * numbers),
        }
        hubs, self._flops, self._entries = plan.size - plan.pivots, plan.flops, numbers
        self._schur = tasks.sums(hubs + plan.schur_entries + 1)
        self._change = tasks.sums(hubs)

    def _total(self, sums: Array) -> HostArray:
        xp = self._backend.xp
        return self._backend.host(xp.sum(xp.sum(sums, axis=0), axis=1))

    def factor(self, diagonal: Array, s: Array) -> HostArray:
        """Returns what it adds to the border."""
        fields = self._fields | {"sums": self._schur, "diagonal": diagonal, "s": s}
        self._tasks.bind(block_factor, self._flops + self._entries, **fields)()
        return self._total(self._schur)

    def bind(self, b: Array, x: Array) -> _Sweeps:
        fields = self._fields | {"sums": self._change, "b": b, "x": x}
        routines = block_forward, block_backward
        return _Sweeps(*(self._tasks.bind(own, self._entries, **fields) for own in routines))

    def change(self) -> HostArray:
        """What the last forward sweep has added to the border's right-hand side."""
        return self._total(self._change)


class _Border:
    """Its part of K, with the blocks' Schur complements."""

    def __init__(
        self,
        host: Backend,
        own: sp.coo_array,
        hubs: Sequence[HostArray],
        plans: Sequence[BlockPlan],
    ) -> None:
        """`hubs` are each kind's among its nodes."""
        self._host, self._hubs, self._size = host, hubs, own.shape[0]
        keys = []
        for nodes, plan in zip(hubs, plans, strict=True):
            ends = nodes[np.array(plan.schur_pattern())]
            keys.append(np.array([self._keys(*ends), self._keys(*ends[::-1])]))
        self._all_keys = np.unique(np.concatenate([self._keys(*own.coords), *map(np.ravel, keys)]))
        self._slots = list(map(self._all_keys.searchsorted, keys))
        rows, columns = np.divmod(self._all_keys, max(self._size, 1))
        self._graph = Graph(rows.searchsorted(np.arange(self._size + 1)), columns.astype(np.int32))

    def _keys(self, rows: HostArray, columns: HostArray) -> HostArray:
        return rows.astype(np.int64) * self._size + columns

    def spread(self, own: sp.coo_array) -> HostArray:
        """Its values on the whole pattern."""
        values = np.zeros(len(self._all_keys))
        values[self._all_keys.searchsorted(self._keys(*own.coords))] = own.data
        return values

    def analyse(self, columns: int) -> bool:
        self._cut, self._factors = self._graph.starts[columns], None
        if self._size:
            zeros = self._values(np.zeros(len(self._all_keys)))  # until the first factor
            with self._host.budget.phase(Phase.ORDERING):
                analysis = ldl.Analysis(self._graph, columns, self._host.free_memory() / 2)
                self._factors = analysis.within(self._host, Limits(), zeros)
        return bool(self._factors) or not self._size

    def _values(self, entries: HostArray) -> ldl.Values:
        return partial(np.split, entries, [self._cut])

    def work(self) -> tuple[float, float]:
        if not (factors := self._factors):
            return 0.0, 0.0
        return work.sparse_factor(factors.flops, factors.entries, self._size)

    def factor(
        self, diagonal: HostArray, own: HostArray, schurs: Sequence[HostArray], boost: float
    ) -> bool:
        """It overwrites the diagonal."""
        if not self._factors:
            return True
        values = own.copy()
        for hubs, slots, schur in zip(self._hubs, self._slots, schurs, strict=True):
            diagonal[hubs] += schur[: len(hubs)]
            values[slots] += schur[len(hubs) : -1]
        self._factors.set_values(lambda: self._graph, self._values(values))
        return self._factors.factor(diagonal, boost)

    def solve(self, b: HostArray, changes: Sequence[HostArray]) -> HostArray:
        """It overwrites b."""
        x = np.empty_like(b)
        for hubs, change in zip(self._hubs, changes, strict=True):
            b[hubs] += change
        if self._factors:
            self._factors.bind(b, x)()
        return x
