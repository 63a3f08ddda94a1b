"""The two products of a round of `regret`, whose plans are more than half zeros.

Explicit payoffs are copied into a form that skips those, and that holds float32 for as long as its
rounding is small beside the exploitability.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, Matrix, cpu, csr
from ..backends.matrices import MOST_ENTRIES, Dense, Sparse, assembled, compact, explicit, spans
from ..backends.reference import payoffs as kernels
from ..backends.reference import vectors
from ..backends.routine import BLOCK_SIZE
from ..linalg import work
from .blocks import Blocks
from .check import GameChecker
from .sequence_form import realisation, worths

FEWEST_PAYOFFS = 1e5  # a product with fewer is over before the passes are
LONG_LINE = 32  # entries, on average, from which skipping a line saves more than it costs
# A piece has to be cleared and added. So it takes at least so many entries for each output, and
# there are at most so many pieces: on the CPU, and on a GPU, which needs more to be busy.
PIECES, DEVICE_PIECES = (128, 32), (8, 512)
MOSTLY_ZEROS = 0.25  # the share of nonzeros below which a dense array is taken as a sparse one
LINES_BYTES = 28  # for each entry, at the most, while sparse lines are made
SKIPPING_WORK = 0.4  # of a plain product's
WIDEST_SCALE, WIDEST_MASS = 1e20, 1e6  # either way from 1: the payoffs and the plans for float32
ROUGH_REACH = 2e-6  # of the stakes: the exploitability down to which float32 serves


class Side(Protocol):
    """A, or its transpose."""

    work: float

    def bind(self, v: Array, out: Array) -> Launch: ...


class _Part(NamedTuple):
    """Some of the entries."""

    sides: Sequence[Side]
    form: str = ""  # for the log, if they have been copied


class _Plain:
    def __init__(self, backend: Backend, A: Matrix, share: float = 1.0) -> None:
        self._backend, self._A, self.work = backend, A, share * work.split_step(A) / 2

    def bind(self, v: Array, out: Array) -> Launch:
        return self._backend.bind(vectors.store, self._A.times(v), out=out)


class _Scattered:
    """A sparse matrix, by its columns: the `lines`."""

    def __init__(
        self, backend: Backend, rows: sp.csr_array, lines: sp.csr_array, dtype: np.dtype[Any]
    ) -> None:
        self._backend, outputs = backend, rows.shape[0]
        fewest, most = DEVICE_PIECES if backend.on_device else PIECES
        # They do not depend on the threads, and so neither do the sums.
        self._count = count = 2 * int(np.clip(lines.nnz / outputs / fewest, 2, most) // 2)
        edges = lines.indptr.searchsorted(np.arange(count + 1) * lines.nnz // count)
        # Outputs are numbered as the lines first meet them, so that those of a line lie together.
        order = np.argsort(rows.indices.take(rows.indptr[:-1], mode="clip"), kind="stable")
        numbers = np.argsort(order).astype(np.uint16 if outputs <= 1 << 16 else np.int32)
        pieces = {"outputs": outputs, "pieces": backend.zeros(count * outputs)}
        self._adding = pieces | {"piece_count": count, "order": backend.indices(order)}
        self._lines = pieces | {
            "edges": backend.indices(edges),
            "starts": backend.indices(lines.indptr),
            "indices": backend.stored(numbers[lines.indices]),
            "index_bytes": numbers.itemsize,
            "values": backend.stored(lines.data.astype(dtype, copy=False)),
            "bytes": dtype.itemsize,
        }
        self.work = SKIPPING_WORK * lines.nnz + count * outputs

    def bind(self, v: Array, out: Array) -> Launch:
        backend, count, outputs = self._backend, self._count, out.shape[0]
        tasks, bind = count * (BLOCK_SIZE if backend.on_device else 1), backend.bind_routine
        return backend.chain(
            bind(kernels.scatter_lines, tasks, self.work, v=v, **self._lines),
            bind(kernels.add_pieces, outputs, count * outputs, out=out, **self._adding),
        )


class Payoffs:
    """`reach` is the exploitability below which it must be `refined`, or zero if it is exact."""

    def __init__(self, backend: Backend, checker: GameChecker, exact: bool = False) -> None:
        self._backend, self._checker, A = backend, checker, checker.A
        self._dtype = np.dtype(np.float64 if exact or not self._fits_floats() else np.float32)
        self._host, data = backend.on_host(), explicit(A)
        on_host = sp.issparse(data) or isinstance(data, np.ndarray)
        if not (cpu.native and on_host and FEWEST_PAYOFFS <= A.entries <= MOST_ENTRIES):
            self._parts = [self._as_it_is(A)]
        elif sp.issparse(data):
            self._parts = self._of_sparse(data)
        elif np.count_nonzero(data) < MOSTLY_ZEROS * data.size and self._fits(data.nbytes):
            self._parts = self._of_sparse(csr.of_dense(data))
        else:
            self._parts = [self._by_dense_lines(data)]
        self.work = sum(side.work for part in self._parts for side in part.sides)
        self.reach = 0.0
        if forms := [part.form for part in self._parts if part.form]:
            backend.note(f"the payoffs are read in {self._dtype}, as {' and '.join(forms)}")
            self.reach = ROUGH_REACH * self._stakes() if self._dtype == np.float32 else 0.0

    def refined(self) -> "Payoffs":
        """In float64. This one is of no more use."""
        self._parts = []
        return Payoffs(self._backend, self._checker, exact=True)

    def bind(self, side: int, v: Array, out: Array) -> Launch:
        """Of A, or for side 1 of its transpose. An empty row's output may be left as it is."""
        return self._backend.chain(*(part.sides[side].bind(v, out) for part in self._parts))

    def _fits_floats(self) -> bool:
        masses = [tree.masses.max() for tree in self._checker.game._trees]
        scale_fits = 1 / WIDEST_SCALE < self._checker.scale < WIDEST_SCALE
        return scale_fits and all(1 / WIDEST_MASS < mass < WIDEST_MASS for mass in masses)

    def _fits(self, size: float) -> bool:
        """Whether so many bytes do, and there is time to fill them."""
        self._backend.poll()
        return size < min(self._backend.free_memory(), self._host.free_memory())

    def _stakes(self) -> float:
        """The most that the terms' sizes add up to against uniform play; or, since that never
        reaches the ends of a deep tree, the largest of them."""
        checker, (rows, columns) = self._checker, self._checker.game._trees
        uniform = realisation(columns, np.ones(columns.size))
        sizes = self._host.host(self._host.multiply(checker.A.times(uniform, "Absolute")))
        return max(float(rows.e @ worths(rows, sizes)), checker.scale)

    def _as_it_is(self, A: Matrix) -> _Part:
        return _Part([_Plain(self._backend, A), _Plain(self._backend, A.T)])

    def _by_dense_lines(self, data: HostArray) -> _Part:
        """It is the product with a transpose that skips."""
        dtype = min(self._dtype, data.dtype, key=lambda own: own.itemsize)
        if not self._fits(2 * dtype.itemsize * data.size):
            return self._as_it_is(self._checker.A)
        lines = (Dense(np.ascontiguousarray(own, dtype)) for own in (data.T, data))
        return _Part([_Plain(self._backend, own.T, SKIPPING_WORK) for own in lines], "dense lines")

    def _of_sparse(self, A: sp.csr_array) -> list[_Part]:
        """The blocks go last, as the product of the rest writes zeros in their rows."""
        blocks = Blocks(self._host, A, self._dtype)
        if 2 * blocks.entries < A.nnz or not self._fits(blocks.size):
            return [self._by_sparse_lines(A)]
        counts = f"{blocks.copies.sum():,} dense blocks (multiples of {len(blocks.copies):,})"
        dense = _Part(blocks.sides(self._backend), counts)
        if blocks.entries == A.nnz:
            return [dense]
        return [self._by_sparse_lines(_without_rows(A, blocks.rows.numbers)), dense]

    def _by_sparse_lines(self, A: sp.csr_array) -> _Part:
        if A.nnz < LONG_LINE * max(A.shape) or not self._fits(LINES_BYTES * A.nnz):
            return self._as_it_is(Sparse(A))
        sides = A, self._host.side(Sparse(A), True)
        both = [_Scattered(self._backend, *pair, self._dtype) for pair in (sides, sides[::-1])]
        return _Part(both, "sparse lines")


def _without_rows(A: sp.csr_array, rows: HostArray) -> sp.csr_array:
    """They stay, but empty."""
    lengths = np.diff(A.indptr)
    lengths[rows] = 0
    kept, starts = spans(A.indptr[:-1], lengths), np.append(0, np.cumsum(lengths))
    return compact(assembled([A.data[kept], A.indices[kept], starts], A.shape))
