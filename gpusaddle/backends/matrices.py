"""Matrices as kernels see them. Each knows its transpose, and a backend moves it to its device."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from . import arrays
from .kernel import Array, HostArray, Launch
from .reductions import LOCAL, Reductions

# How a row meets a vector: Σ a·v, Σ |a|·v, Σ a²·v or max |a|·v. The names are those of the C++.
Rule: TypeAlias = Literal["Plain", "Absolute", "Squared", "Largest"]

SLAB = 1 << 20  # entries handled at a time where a whole temporary would double the memory
MOST_ENTRIES = 1e9  # of a matrix that must keep to 32-bit indices with its fill, or its factors
_BLANKS = sp.csc_array((1, 1)), sp.csr_array((1, 1))


class Product(NamedTuple):
    """A product that is not computed until a kernel consumes it."""

    matrix: Matrix
    vector: Array
    rule: Rule = "Plain"


class Matrix:
    shape: tuple[int, int]
    entries: int  # the work of one product
    kind = "an operator"  # for messages, where its entries are not at hand
    has_routines = False  # for its products, in place of a backend's launchers
    reductions: Reductions = LOCAL  # over the vectors that it multiplies and gives

    @property
    def is_resident(self) -> bool:
        """Whether its entries are only on a GPU. `multiply` then works there."""
        return False

    @property
    def size(self) -> int:
        """Its entries, rows and columns."""
        return self.entries + sum(self.shape)

    def times(self, vector: Array, rule: Rule = "Plain") -> Product:
        return Product(self, vector, rule)

    @property
    def T(self) -> Matrix:
        return Transposed(self)

    def scaled(self, rows: HostArray, columns: HostArray) -> Matrix:
        """diag(rows) · A · diag(columns), for vectors on the host."""
        raise NotImplementedError

    def bind_product(self, backend: Any, product: Product, out: Array) -> Launch:
        """Into `out`, for a kind of matrix that `has_routines`."""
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


def assembled(parts: Sequence[HostArray], shape: tuple[int, int], by_rows: bool = True) -> Any:
    """From the values, the indices and the starts of a canonical matrix, which need no tests."""
    blank = _BLANKS[by_rows]
    array = object.__new__(type(blank))
    vars(array).update(vars(blank), data=parts[0], indices=parts[1], indptr=parts[2], _shape=shape)
    return array


def compact(csr: sp.csr_array) -> sp.csr_array:
    """The same matrix with 32-bit indices where they fit: a quarter less to stream."""
    index = np.int32 if max(csr.nnz, *csr.shape) < 2**31 else np.int64
    csr.indices = csr.indices.astype(index, copy=False)
    csr.indptr = csr.indptr.astype(index, copy=False)
    return csr


def scaled(rows: HostArray, matrix: Any, columns: HostArray) -> Any:
    """diag(rows)·matrix·diag(columns), for an array of NumPy's or SciPy's."""
    if sp.issparse(matrix):
        return sp.csr_array(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))
    return rows[:, None] * matrix * columns


def spans(starts: HostArray, counts: HostArray) -> HostArray:
    """The ranges [start, start + count), end to end."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + counts, counts)


def row_slabs(indptr: HostArray) -> Iterator[tuple[int, int]]:
    """Ranges of rows that hold about `SLAB` entries each."""
    cuts = [int(indptr.searchsorted(entry)) for entry in range(SLAB, indptr[-1], SLAB)]
    return zip([0, *cuts], [*cuts, len(indptr) - 1], strict=True)


class Rearranger:
    """Makes the other forms of a CSR matrix, by SciPy. The compiled CPU backend has its own."""

    def transposed(self, csr: sp.csr_array) -> sp.csr_array:
        return csr.T.tocsr()

    def rescale(self, csr: sp.csr_array, rows: HostArray, columns: HostArray, out: Any) -> None:
        """The values of diag(rows)·csr·diag(columns) into `out`, which may be its own."""
        for first, last in row_slabs(csr.indptr):
            span = slice(csr.indptr[first], csr.indptr[last])
            factors = np.repeat(rows[first:last], np.diff(csr.indptr[first : last + 1]))
            out[span] = csr.data[span] * (factors * columns.take(csr.indices[span]))


BY_SCIPY = Rearranger()


class Sparse(Matrix):
    """A CSR matrix on the host. Its transpose is stored too, once something has asked for it."""

    def __init__(self, csr: sp.csr_array) -> None:
        self.shape, self.entries, self._sides = csr.shape, csr.nnz, {False: csr}

    @classmethod
    def from_columns(cls, columns: sp.csr_array) -> Sparse:
        """From the transpose."""
        matrix = cls(columns.T.tocsr())
        matrix._sides[True] = columns
        return matrix

    def side(self, flipped: bool, tool: Rearranger = BY_SCIPY) -> sp.csr_array:
        if flipped not in self._sides:
            self._sides[flipped] = self._make(flipped, tool)
        return self._sides[flipped]

    def _make(self, flipped: bool, tool: Rearranger) -> sp.csr_array:
        return tool.transposed(self.side(False, tool))

    @property
    def csr(self) -> sp.csr_array:
        return self.side(False)

    @property
    def flipped(self) -> sp.csr_array:
        return self.side(True)

    @property
    def pattern(self) -> tuple[HostArray, HostArray]:
        """The starts of the rows, and each entry's column."""
        return self.csr.indptr, self.csr.indices

    def forget(self, flipped: bool) -> None:
        """Free a side, if it can be made again."""
        if flipped:
            self._sides.pop(flipped, None)

    @cached_property
    def by_columns(self) -> sp.csc_array:
        """The transpose, with no copy."""
        rows = self.csr
        return assembled([rows.data, rows.indices, rows.indptr], rows.shape[::-1], by_rows=False)

    def sample(self, rows: HostArray, most: float) -> sp.csr_array | None:
        """These rows, unless they have more entries than that."""
        starts = self.csr.indptr
        return self.csr[rows] if (starts[rows + 1] - starts[rows]).sum() <= most else None

    def rows_meeting(self, columns: HostArray) -> HostArray:
        """The row of each entry in the marked columns."""
        starts, indices = self.pattern
        return np.searchsorted(starts, np.flatnonzero(columns.take(indices)), "right") - 1

    def lengths(self) -> tuple[HostArray, HostArray]:
        """The entries of each row, and of each column."""
        starts, columns = self.pattern
        if (flipped := self._stored_transpose()) is not None:
            return np.diff(starts), np.diff(flipped.indptr)
        return np.diff(starts), np.bincount(columns, minlength=self.shape[1])

    def _stored_transpose(self) -> sp.csr_array | None:
        """Or another matrix of its pattern."""
        return self._sides.get(True)

    @cached_property
    def magnitudes(self) -> HostArray:
        """Of the entries, with no copy if none is negative."""
        return np.abs(self.csr.data) if self.csr.data.min(initial=0) < 0 else self.csr.data

    def scaled(self, rows: HostArray, columns: HostArray) -> Sparse:
        return ScaledSparse(self, rows, columns)


class Resident(Sparse):
    """One that was given on a GPU. The host gets its copy when something first asks for that."""

    def __init__(self, there: Any) -> None:
        """From `Rows` of cuda/sparse.py, which nothing changes."""
        self.shape, self.entries, self._sides = there.shape, there.values.size, {}
        self.there = there

    @property
    def is_resident(self) -> bool:
        return False not in self._sides

    def _make(self, flipped: bool, tool: Rearranger) -> sp.csr_array:
        return super()._make(flipped, tool) if flipped else self.there.fetched()

    def sample(self, rows: HostArray, most: float) -> sp.csr_array | None:
        with arrays.at_home(self.there.values):
            return self.there.sample(rows, most)

    def rows_meeting(self, columns: HostArray) -> HostArray:
        with arrays.at_home(self.there.values):
            entries = self.there.entries
            return arrays.to_host(entries.rows[entries.of_columns(arrays.upload(columns))])

    def lengths(self) -> tuple[HostArray, HostArray]:
        with arrays.at_home(self.there.values):
            entries = self.there.entries
            return arrays.to_host(entries.by_row.lengths), arrays.to_host(entries.by_column.lengths)

    def multiply(self, v: HostArray, rule: Rule, flipped: bool) -> HostArray:
        with arrays.at_home(self.there.values):
            return arrays.to_host(self.there.entries.multiply(arrays.upload(v), rule, flipped))


class ScaledSparse(Sparse):
    """Its entries are worked out where they are first needed: a GPU does so for itself."""

    def __init__(self, origin: Sparse, rows: HostArray, columns: HostArray) -> None:
        self.shape, self.entries, self._sides = origin.shape, origin.entries, {}
        self.origin, self.factors = origin, (rows, columns)

    @property
    def pattern(self) -> tuple[HostArray, HostArray]:
        return self.origin.pattern

    @property
    def is_resident(self) -> bool:
        return self.origin.is_resident

    def lengths(self) -> tuple[HostArray, HostArray]:
        return self.origin.lengths() if self.is_resident else super().lengths()

    def multiply(self, v: HostArray, rule: Rule, flipped: bool) -> HostArray:
        factors = [own**2 for own in self.factors] if rule == "Squared" else self.factors
        outer, inner = factors[::-1] if flipped else factors
        return outer * self.origin.multiply(inner * v, rule, flipped)

    def _stored_transpose(self) -> sp.csr_array | None:
        return self._sides.get(True, self.origin._stored_transpose())

    def forget(self, flipped: bool) -> None:
        self._sides.pop(flipped, None)
        vars(self).pop("by_columns", None)

    def _make(self, flipped: bool, tool: Rearranger) -> sp.csr_array:
        """Shares the indices and takes over a stored transpose, to keep the peak memory low."""
        if not flipped:
            csr, values = self.origin.csr, np.empty(self.entries)
            tool.rescale(csr, *self.factors, values)
            return assembled([values, csr.indices, csr.indptr], csr.shape)
        if (taken := self.origin._sides.pop(True, None)) is None:
            return super()._make(flipped, tool)
        tool.rescale(taken, self.factors[1], self.factors[0], taken.data)
        return taken


class Dense(Matrix):
    """A C-ordered float32 or float64 array, on the host or already on the device."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.entries = array, array.shape, array.size

    def scaled(self, rows: HostArray, columns: HostArray) -> Dense:
        return ScaledDense(self, rows, columns)


class ResidentDense(Dense):
    """As a `Resident`, from an array in float64."""

    def __init__(self, there: Any) -> None:
        self.shape, self.entries, self.there = there.shape, there.size, there

    @property
    def is_resident(self) -> bool:
        return "array" not in vars(self)

    @cached_property
    def array(self) -> Any:
        return arrays.to_host(self.there)


class ScaledDense(Dense):
    def __init__(self, origin: Dense, rows: HostArray, columns: HostArray) -> None:
        self.shape, self.entries = origin.shape, origin.entries
        self.origin, self.factors = origin, (rows, columns)

    @cached_property
    def array(self) -> Any:
        array = self.origin.array * self.factors[0][:, None]
        array *= self.factors[1]
        return array


@dataclass(eq=False)
class Operator(Matrix):
    """A matrix known by its products alone. They take NumPy arrays unless `on_device`."""

    shape: tuple[int, int]
    forward: Callable[[HostArray], HostArray]
    backward: Callable[[HostArray], HostArray]
    on_device: bool = False
    row_scale: HostArray | None = None
    column_scale: HostArray | None = None
    name: str = "A"  # for messages

    def __post_init__(self) -> None:
        self.entries = 8 * sum(self.shape)  # a guess, which only paces the polls of the clock

    def scaled(self, rows: HostArray, columns: HostArray) -> Operator:
        if self.row_scale is not None:
            rows, columns = rows * self.row_scale, columns * self.column_scale
        return replace(self, row_scale=rows, column_scale=columns)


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


def has_entries(matrix: Matrix) -> bool:
    """Whether `explicit` would give them, without the work of doing so."""
    return isinstance(stored(matrix)[0], Sparse | Dense)


def explicit(matrix: Matrix) -> Any:
    """The entries as a CSR or dense array, or None where only products are known."""
    base, flipped = stored(matrix)
    if isinstance(base, Sparse):
        return base.flipped if flipped else base.csr
    if isinstance(base, Dense):
        return base.array.T if flipped else base.array
    return None
