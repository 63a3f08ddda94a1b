"""A sparse matrix on the device. It goes up once, and all its other forms are made there."""

from dataclasses import dataclass, replace
from typing import Any, Self

import cupy
import numpy as np

from ..arrays import upload
from ..kernel import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """CSR, in float64."""

    starts: Array
    indices: Array
    values: Array
    width: int

    @classmethod
    def of(cls, csr: Any) -> Self:
        starts = csr.indptr.astype(csr.indices.dtype, copy=False)
        values = csr.data.astype(float, copy=False)
        return cls(upload(starts), upload(csr.indices), upload(values), csr.shape[1])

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
