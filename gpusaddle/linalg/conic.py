"""K for a problem whose last rows lie in second-order cones. Each adds W² = η²(2wwᵀ − J) to E.

A small cone's block is written out. A large one's is η²I + uuᵀ − vvᵀ, and K gets a row for v and a
column for u, which keeps it sparse and quasi-definite. They come after all the others: each v, and
then each u.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, Matrix, csr
from ..backends.cones import Cones
from ..backends.matrices import Sparse, spans
from ..backends.reference import cone_barrier, vectors
from . import ldl
from .kkt import BOOST, Kkt, SparseKkt, graph_of, kkt_of
from .ordering import Graph, Groups
from .quadratic import Quadratic

WRITTEN_OUT = 6  # rows of the largest cone whose block is
SHARPER_WORK = 10  # times that of a factor: what one with no block written out may take


class NesterovTodd(NamedTuple):
    """The scaling, on the device."""

    w: Array  # for each row of a cone
    eta: Array  # for each cone


class ConicKkt(SparseKkt):
    """The caller sets `scaling` before each factor. Diagonals are given without the cones' part."""

    scaling: NesterovTodd

    def __init__(
        self,
        backend: Backend,
        A: Matrix,
        Q: Quadratic,
        cones: Cones,
        written_out: int = WRITTEN_OUT,
    ) -> None:
        super().__init__(backend, A, Q)
        self.cones, self._written_out, self._large = cones, written_out, cones.sizes > written_out
        self.scaling = NesterovTodd(backend.zeros(cones.rows), backend.zeros(len(cones)))
        self._size, self._extra = sum(A.shape), int(np.count_nonzero(self._large))
        self._first = self._size - cones.rows  # node of a cone

    def single_saving(self) -> float:
        return 0.0

    def sharper(self) -> Kkt | None:
        """A block that is written out has the square of the condition, and loses its least
        eigenvalue early."""
        if (self._large | (self.cones.sizes == 1)).all():
            return None
        other = ConicKkt(self.backend, self.A, self.Q, self.cones, 1)
        other.scaling = self.scaling
        return other if other.analyse(SHARPER_WORK * self.work()[0]) else None

    def _neighbours(self, below: bool) -> sp.csr_array:
        """The pattern among the cones' nodes, or the part of it `below` the diagonal, as rows
        to lay beside A's."""
        cones, large, extra = self.cones, self._large, self._extra
        heads, in_large = cones.spread(cones.heads), cones.spread(large)
        within = np.arange(cones.rows) - heads
        counts = within if below else cones.spread(cones.sizes - 1)
        counts = np.where(in_large, 0 if below else 2, counts)
        ends = spans(np.where(in_large, 0, heads), counts)
        if not below:
            owners = np.arange(cones.rows).repeat(counts)
            own_v = cones.rows + cones.spread(np.cumsum(large) - 1)
            ends = np.where(in_large[owners], own_v[owners] + extra * ends, ends + (ends >= owners))
        members, sizes = np.flatnonzero(in_large), cones.sizes[large]
        linear = self.A.shape[0] - cones.rows
        starts = np.concatenate([np.zeros(linear + 1, int), counts, sizes, sizes]).cumsum()
        ends = linear + np.concatenate([ends, members, members])
        parts = np.ones(len(ends)), ends.astype(np.int32), starts.astype(np.int32)
        return csr.assembled(parts, (len(starts) - 1,) * 2)

    def _graph(self) -> Graph:
        (starts, columns), shape = self.A.pattern, self.A.shape
        marks = csr.assembled([np.ones(len(columns)), columns, starts], shape)
        bottom = _beside(marks, self._block)
        return graph_of(self.A, self.corner, bottom.indptr, bottom.indices)

    def _values(self) -> ldl.Values:
        return partial(_with_block, super()._values(), self.A, self._block)

    @cached_property
    def _block(self) -> sp.csr_array:
        return self._neighbours(below=False)

    @cached_property
    def _triangle(self) -> sp.csr_array:
        """Its entries are in the order in which ConeBlocks writes them."""
        return self._neighbours(below=True)

    def _lower_triangle(self) -> tuple[sp.csr_array, Sparse]:
        top, A = super()._lower_triangle()
        return top, Sparse(_beside(A.csr, self._triangle))

    @cached_property
    def _varying(self) -> ldl.Varying:
        n, triangle = self.A.shape[1], self._triangle
        rows = np.arange(n, n + triangle.shape[0], dtype=np.int32).repeat(np.diff(triangle.indptr))
        return ldl.Varying(self._first, self._extra, rows, triangle.indices + np.int32(n))

    def _groups(self) -> Groups:
        """A small cone is ordered as one node, and so are a large one's u and v.

        A cone that only restates some variables joins their columns, and goes before them. Their
        pivots are then the cone's Hessian, and not the regularisation alone.
        """
        cones, large, (m, n), first = self.cones, self._large, self.A.shape, self._first
        starts, columns = self.A.pattern
        starts = starts[m - cones.rows :]
        columns, lengths = columns[starts[0] :], np.diff(starts)
        in_large, nodes = cones.spread(large), np.arange(first, self._size)
        leaders = np.arange(self._size + 2 * self._extra)  # a node of each one's group
        of_rows = leaders[first : self._size]
        of_rows[...] = np.where(in_large, nodes, first + cones.spread(cones.heads))

        owners, claims = cones.spread(np.arange(len(cones))).repeat(lengths), np.full(n, -1)
        claims[columns] = owners
        shared = np.zeros(n, bool)
        shared[columns[claims[columns] != owners]] = True
        claimed = np.flatnonzero(claims >= 0)
        widths = np.bincount(claims[claimed], minlength=len(cones))
        restates = ~large & (widths > 0) & (widths <= cones.sizes)
        restates[owners[shared[columns]]] = False
        claimed, chosen = claimed[restates[claims[claimed]]], np.zeros(len(cones), int)
        chosen[claims[claimed]] = claimed
        leaders[claimed] = chosen[claims[claimed]]
        np.copyto(of_rows, cones.spread(chosen), where=cones.spread(restates))
        single = in_large & (lengths == 1)
        single[single] = ~shared[columns[starts[:-1][single] - starts[0]]]
        of_rows[single] = columns[starts[:-1][single] - starts[0]]

        leaders[self._size + self._extra :] -= self._extra
        as_columns = np.arange(len(leaders)) < n
        of_extra = 2 * cones.sums(single.astype(int))[large] < cones.sizes[large]
        as_columns[self._size : self._size + self._extra] = of_extra
        return Groups.of(leaders, as_columns)

    @cached_property
    def _values_of_k(self) -> tuple[Array, Launch]:
        """Its whole diagonal and then its varying entries, and what adds the cones' part."""
        backend, cones, large, extra = self.backend, self.cones, self._large, self._extra
        nodes = self._size + 2 * extra
        values = backend.zeros(nodes + self._triangle.nnz)
        values[self._size : self._size + extra], values[self._size + extra : nodes] = 1.0, -1.0
        starts, rows = self._triangle.indptr, self.A.shape[0]
        places = starts[rows - cones.rows + cones.heads]
        places[large] = starts[rows : rows + extra]
        return values, backend.bind_cones(
            cone_barrier.cone_blocks, cones, diagonal=values[self._first : self._size],
            entries=values[nodes:], places=backend.indices(places), **self.scaling._asdict(),
            written_out=self._written_out, apart=int(cones.sizes[large].sum()),
        )  # fmt: skip

    def factor(self, diagonal: Array, boost: float = BOOST) -> bool:
        values, add_cones = self._values_of_k
        values[: self._size] = diagonal
        add_cones()
        return super().factor(values, boost)

    def bind(self, b: Array, x: Array) -> Launch:
        if not self._extra:
            return super().bind(b, x)
        backend, size = self.backend, self._size
        given, found = self._extended
        return backend.chain(
            backend.bind(vectors.store, b, out=given[:size]),
            super().bind(given, found),
            backend.bind(vectors.store, found[:size], out=x),
        )

    @cached_property
    def _extended(self) -> list[Array]:
        return [self.backend.zeros(self._size + 2 * self._extra) for _ in range(2)]

    def bind_residual(
        self, diagonal: Array, b: Array, x: Array, out: Array | None, totals: Array
    ) -> Launch:
        backend, first, left = self.backend, self._first, self.backend.zeros(self._size)
        vectors_of_cones = {"out": left[first:], "b": b[first:], "v": x[first:]}
        return backend.chain(
            backend.bind(vectors.store, b[:first], out=left[:first]),
            backend.bind_cones(
                cone_barrier.cone_hessian_residual, self.cones, **vectors_of_cones,
                **self.scaling._asdict(),
            ),
            super().bind_residual(diagonal, left, x, out, totals),
        )  # fmt: skip


def _beside(rows: sp.csr_array, block: sp.csr_array) -> sp.csr_array:
    """The block may have more rows."""
    (m, n), height = rows.shape, block.shape[0]
    starts = np.append(rows.indptr, rows.indptr[-1:].repeat(height - m))
    return csr.joined([csr.assembled([rows.data, rows.indices, starts], (height, n)), block], 1)


def _with_block(values: ldl.Values, A: Sparse, block: sp.csr_array) -> list[HostArray]:
    return [values()[0], _beside(A.csr, block).data]


def kkt_with(backend: Backend, A: Matrix, Q: Quadratic, cones: Cones) -> Kkt:
    conic = cones and isinstance(A, Sparse)
    return ConicKkt(backend, A, Q, cones) if conic else kkt_of(backend, A, Q)
