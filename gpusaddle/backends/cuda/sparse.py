"""A sparse matrix on the device. It goes up once, and all its other forms are made there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import cupy
import numpy as np
import scipy.sparse as sp

from ..arrays import to_host, upload
from ..entries import Entries, Segments
from ..kernel import Array, HostArray
from ..matrices import assembled, spans


@dataclass(frozen=True, eq=False)
class Rows:
    """CSR, in float64."""

    starts: Array
    indices: Array
    values: Array
    width: int
    reordered: bool = False  # whether the user's matrix had its entries in another order

    @classmethod
    def of(cls, csr: Any) -> Self:
        starts = csr.indptr.astype(csr.indices.dtype, copy=False)
        values = csr.data.astype(float, copy=False)
        return cls(upload(starts), upload(csr.indices), upload(values), csr.shape[1])

    @classmethod
    def of_dense(cls, array: Array) -> Self:
        values = cupy.reshape(array, (-1,))
        (places,) = cupy.nonzero(values)
        return cls._at(places, cupy.take(values, places), array.shape)

    @classmethod
    def of_users(cls, matrix: Any, kept_zeros: float) -> Self | None:
        """A tidy copy of one of CuPy's. None if the host must look at it: to name its fault, or to
        keep the zeros of one with up to `kept_zeros` entries."""
        if (places := _places(matrix)) is None:
            return None
        values, reordered = cupy.astype(matrix.data, np.float64), False
        if not bool(cupy.all(places[1:] > places[:-1])):
            order, reordered = cupy.argsort(places, kind="stable"), True
            places, values = cupy.take(places, order), cupy.take(values, order)
            is_first = cupy.concat([cupy.ones(1, dtype=cupy.bool), places[1:] != places[:-1]])
            places = places[is_first]
            values = Segments(cupy, cupy.cumsum(is_first) - 1, places.size).sum(values)
        if not bool(cupy.all(cupy.isfinite(values))):
            return None
        if int(cupy.count_nonzero(values)) < values.size:
            if values.size <= kept_zeros:
                return None
            places, values = places[values != 0], values[values != 0]
        return replace(cls._at(places, values, matrix.shape), reordered=reordered)

    @classmethod
    def _at(cls, places: Any, values: Array, shape: tuple[int, ...]) -> Self:
        """From the entries' places in the dense matrix, which rise."""
        (m, n), index = shape, np.int32 if max(values.size, *shape) < 2**31 else np.int64
        starts = cupy.searchsorted(places, n * cupy.arange(m + 1))
        return cls(cupy.astype(starts, index), cupy.astype(places % max(n, 1), index), values, n)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @cached_property
    def entries(self) -> Entries:
        return self.entry_by_entry()

    def entry_by_entry(self) -> Entries:
        """Unlike `entries`, they and their tables are not kept."""
        return Entries(cupy, self.shape, self._owners(), self.indices, self.values)

    def fetched(self) -> sp.csr_array:
        return assembled([*map(to_host, (self.values, self.indices, self.starts))], self.shape)

    def sample(self, rows: HostArray, most: float) -> sp.csr_array | None:
        """These rows, on the host, unless they have more entries than that."""
        firsts, lasts = (to_host(cupy.take(self.starts, upload(own))) for own in (rows, rows + 1))
        starts = np.append(0, np.cumsum(lasts - firsts))
        if starts[-1] > most:
            return None
        own = upload(spans(firsts, lasts - firsts))
        values, indices = (to_host(cupy.take(part, own)) for part in (self.values, self.indices))
        return sp.csr_array((values, indices, starts), (len(rows), self.width))

    @property
    def height(self) -> int:
        return self.starts.size - 1

    def _count(self, size: int) -> Array:
        return cupy.arange(size, dtype=self.indices.dtype)

    def _narrow(self, numbers: Array) -> Array:
        return cupy.astype(numbers, self.indices.dtype, copy=False)

    def _owners(self) -> Array:
        """The row of each entry."""
        entries = self._count(self.values.size)
        return self._narrow(cupy.searchsorted(self.starts[1:], entries, side="right"))

    def transposed(self) -> "Rows":
        order = cupy.argsort(self.indices, kind="stable")
        starts = cupy.searchsorted(cupy.take(self.indices, order), self._count(self.width + 1))
        entries = cupy.take(self._owners(), order), cupy.take(self.values, order)
        return Rows(self._narrow(starts), *entries, self.height)

    def rescaled(self, rows: Array, columns: Array) -> "Rows":
        factors = cupy.take(rows, self._owners()) * cupy.take(columns, self.indices)
        return replace(self, values=self.values * factors)

    def dense(self) -> Array:
        flat = cupy.zeros(self.height * self.width, dtype=np.float64)
        flat[cupy.astype(self._owners(), np.int64) * self.width + self.indices] = self.values
        return cupy.reshape(flat, (self.height, self.width))

    def above(self, other: "Rows") -> "Rows":
        starts = cupy.concat([self.starts[:-1], other.starts + self.values.size])
        indices = cupy.concat([self.indices, other.indices])
        return Rows(starts, indices, cupy.concat([self.values, other.values]), self.width)

    def with_diagonal(self) -> tuple["Rows", Array]:
        """A strictly lower triangle with room for its diagonal, and the places of that."""
        size, starts = self.values.size + self.height, self.starts + self._count(self.height + 1)
        places, moved = starts[1:] - 1, self._count(self.values.size) + self._owners()
        indices, values = cupy.zeros(size, dtype=starts.dtype), cupy.zeros(size, dtype=np.float64)
        indices[moved], values[moved] = self.indices, self.values
        indices[places] = self._count(self.height)
        return Rows(starts, indices, values, self.height), places


def _places(matrix: Any) -> Array | None:
    """Of its entries in the dense matrix. None unless it is a valid CSR, CSC or COO matrix."""
    shape, size = matrix.shape, matrix.data.size
    if len(shape) != 2 or matrix.data.dtype.kind not in "biuf" or shape[0] * shape[1] >= 2**63:
        return None
    if matrix.format == "coo":
        lines, tests = [matrix.row, matrix.col], []
    elif matrix.format in ("csr", "csc"):
        starts, by_columns = matrix.indptr, matrix.format == "csc"
        if starts.size != shape[by_columns] + 1:
            return None
        owners = cupy.searchsorted(starts[1:], cupy.arange(size, dtype=starts.dtype), side="right")
        lines = [matrix.indices, owners] if by_columns else [owners, matrix.indices]
        tests = [starts[:1] == 0, starts[-1:] == size, starts[1:] >= starts[:-1]]
    else:
        return None
    tests += [(own >= 0) & (own < count) for own, count in zip(lines, shape, strict=True)]
    if any(own.shape != (size,) for own in lines) or not bool(cupy.all(cupy.concat(tests))):
        return None
    return cupy.astype(lines[0], np.int64) * shape[1] + lines[1]
