"""Matrices as kernels see them. Each knows its transpose, and a backend moves it to its device."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .kernel import Array, HostArray
from .reductions import LOCAL, Reductions

# How a row meets a vector: Σ a·v, Σ |a|·v, Σ a²·v or max |a|·v. The names are those of the C++.
Rule: TypeAlias = Literal["Plain", "Absolute", "Squared", "Largest"]

SLAB = 1 << 20  # entries handled at a time where a whole temporary would double the memory


class Product(NamedTuple):
    """A product that is not computed until a kernel consumes it."""

    matrix: Matrix
    vector: Array
    rule: Rule = "Plain"


class Matrix:
    shape: tuple[int, int]
    entries: int  # the work of one product
    kind = "an operator"  # for messages, where its entries are not at hand
    reductions: Reductions = LOCAL  # over the vectors that it multiplies and gives

    def times(self, vector: Array, rule: Rule = "Plain") -> Product:
        return Product(self, vector, rule)

    @property
    def T(self) -> Matrix:
        return Transposed(self)

    def scaled(self, rows: HostArray, columns: HostArray) -> Matrix:
        """diag(rows) · A · diag(columns), for vectors on the host."""
        raise NotImplementedError

    def multiply(self, v: HostArray, rule: Rule, flipped: bool) -> HostArray:
        """The product on the host, for a kind of matrix that `host.multiply` does not know."""
        raise NotImplementedError


class Transposed(Matrix):
    def __init__(self, parent: Matrix) -> None:
        self.parent = parent
        self.shape, self.entries = (parent.shape[1], parent.shape[0]), parent.entries

    @property
    def T(self) -> Matrix:
        return self.parent

    def scaled(self, rows: HostArray, columns: HostArray) -> Matrix:
        return self.parent.scaled(columns, rows).T


def compact(csr: sp.csr_array) -> sp.csr_array:
    """The same matrix with 32-bit indices where they fit: a quarter less to stream."""
    index = np.int32 if max(csr.nnz, *csr.shape) < 2**31 else np.int64
    csr.indices = csr.indices.astype(index, copy=False)
    csr.indptr = csr.indptr.astype(index, copy=False)
    return csr


def spans(starts: HostArray, counts: HostArray) -> HostArray:
    """The ranges [start, start + count), end to end."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + counts, counts)


def row_slabs(indptr: HostArray) -> Iterator[tuple[int, int]]:
    """Ranges of rows that hold about `SLAB` entries each."""
    cuts = [int(indptr.searchsorted(entry)) for entry in range(SLAB, indptr[-1], SLAB)]
    return zip([0, *cuts], [*cuts, len(indptr) - 1], strict=True)


def _scale_in_place(csr: sp.csr_array, rows: HostArray, columns: HostArray) -> None:
    for first, last in row_slabs(csr.indptr):
        span = slice(csr.indptr[first], csr.indptr[last])
        lengths = np.diff(csr.indptr[first : last + 1])
        csr.data[span] *= np.repeat(rows[first:last], lengths) * columns.take(csr.indices[span])


class Sparse(Matrix):
    """A CSR matrix on the host. Its transpose is stored too, once a kernel has asked for it."""

    def __init__(self, csr: sp.csr_array) -> None:
        self.csr, self.shape, self.entries = csr, csr.shape, csr.nnz
        self._flipped: sp.csr_array | None = None

    @classmethod
    def from_columns(cls, columns: sp.csr_array) -> Sparse:
        """From the transpose."""
        matrix = cls(columns.T.tocsr())
        matrix._flipped = columns
        return matrix

    @cached_property
    def by_columns(self) -> sp.csc_array:
        """The transpose, with no copy."""
        return self.csr.T

    @cached_property
    def magnitudes(self) -> tuple[sp.csr_array, sp.csc_array]:
        """|A| and its transpose, which share one copy of the values."""
        csr = sp.csr_array((np.abs(self.csr.data), self.csr.indices, self.csr.indptr), self.shape)
        return csr, csr.T

    @property
    def flipped(self) -> sp.csr_array:
        if self._flipped is None:
            self._flipped = self.by_columns.tocsr()
        return self._flipped

    def scaled(self, rows: HostArray, columns: HostArray) -> Sparse:
        """Shares the indices and takes over the stored transpose, to keep the peak memory low."""
        csr = self.csr
        scaled = Sparse(sp.csr_array((csr.data.copy(), csr.indices, csr.indptr), shape=csr.shape))
        _scale_in_place(scaled.csr, rows, columns)
        if self._flipped is not None:
            scaled._flipped, self._flipped = self._flipped, None
            _scale_in_place(scaled.flipped, columns, rows)
        return scaled


class Dense(Matrix):
    """A C-ordered float32 or float64 array, on the host or already on the device."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.entries = array, array.shape, array.size

    def scaled(self, rows: HostArray, columns: HostArray) -> Dense:
        array = self.array * rows[:, None]
        array *= columns
        return Dense(array)


@dataclass(eq=False)
class Operator(Matrix):
    """A matrix known by its products alone. They take NumPy arrays unless `on_device`."""

    shape: tuple[int, int]
    forward: Callable[[HostArray], HostArray]
    backward: Callable[[HostArray], HostArray]
    on_device: bool = False
    row_scale: HostArray | None = None
    column_scale: HostArray | None = None

    def __post_init__(self) -> None:
        self.entries = 8 * sum(self.shape)  # a guess, which only paces the polls of the clock

    def scaled(self, rows: HostArray, columns: HostArray) -> Operator:
        if self.row_scale is not None:
            rows, columns = rows * self.row_scale, columns * self.column_scale
        return Operator(self.shape, self.forward, self.backward, self.on_device, rows, columns)


def stored(matrix: Matrix) -> tuple[Matrix, bool]:
    """The matrix that holds the data, and whether `matrix` is its transpose."""
    return (matrix.parent, True) if isinstance(matrix, Transposed) else (matrix, False)


def as_matrix(data: Any) -> Matrix:
    """Wrap validated data, without a copy."""
    if isinstance(data, Matrix):
        return data
    if sp.issparse(data):
        return Sparse(data)
    return Dense(data) if data.flags.c_contiguous else Dense(data.T).T


def explicit(matrix: Matrix) -> Any:
    """The entries as a CSR or dense array, or None where only products are known."""
    base, flipped = stored(matrix)
    if isinstance(base, Sparse):
        return base.flipped if flipped else base.csr
    if isinstance(base, Dense):
        return base.array.T if flipped else base.array
    return None
