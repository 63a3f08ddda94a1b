"""Matrices and vectors with a leading axis of members.

The checkers' formulas take that axis as it is: a sum over a vector becomes a column of sums.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import arrays, blocks
from .base import Backend
from .entries import Entries
from .kernel import Array, HostArray
from .matrices import Matrix, Rule, Sparse, compact, explicit
from .reductions import Reductions


class PerMember(Reductions):
    def sum(self, value: Any) -> Any:
        return value

    def dot(self, a: HostArray, b: HostArray) -> Any:
        return np.einsum("...i,...i", a, b)[..., None]

    def largest(self, a: HostArray) -> Any:
        return np.abs(a).max(axis=-1, keepdims=True, initial=0.0)


def numbered(pattern: sp.csr_array, first: int = 0) -> sp.csr_array:
    """With its entries' own numbers for values, which show where a rearrangement takes them."""
    numbers = first + np.arange(pattern.nnz)
    return sp.csr_array((numbers, pattern.indices, pattern.indptr), pattern.shape)


class Stack(Matrix):
    """Matrices of one pattern. `values` has a row for each member, or one for all.

    On their way into a GPU's barrier they are on that device, where `multiply` then works.
    """

    kind, reductions = "a batch", PerMember()

    def __init__(self, pattern: sp.csr_array, values: Any) -> None:
        self.pattern, self.values = pattern, values
        self.shape, self.entries = pattern.shape, pattern.nnz

    @staticmethod
    def of(matrix: Matrix) -> "Stack":
        """A stack as it is, or the entries of a matrix that all members share."""
        if isinstance(matrix, Stack):
            return matrix
        csr = matrix.csr if isinstance(matrix, Sparse) else compact(sp.csr_array(explicit(matrix)))
        return Stack(csr, csr.data[None])

    @cached_property
    def rows(self) -> HostArray:
        """Of the entries."""
        return np.repeat(np.arange(self.shape[0]), np.diff(self.pattern.indptr))

    @property
    def is_resident(self) -> bool:
        return arrays.on_device(self.values)

    @cached_property
    def there(self) -> Entries:
        """Wherever the values are."""
        with arrays.at_home(self.values) as xp:
            rows, columns = xp.asarray(self.rows.astype(np.int32)), xp.asarray(self.pattern.indices)
            return Entries(xp, self.shape, rows, columns, self.values)

    def member(self, k: int) -> Sparse:
        parts = self.values[k % len(self.values)], self.pattern.indices, self.pattern.indptr
        csr = sp.csr_array(parts, self.shape, copy=True)
        csr.eliminate_zeros()
        return Sparse(compact(csr))

    def members(self, indices: HostArray) -> "Stack":
        return Stack(self.pattern, self.values[indices]) if len(self.values) > 1 else self

    def dense(self) -> HostArray:
        if self.entries == self.shape[0] * self.shape[1]:
            return self.values.reshape(len(self.values), *self.shape)
        whole = np.zeros((len(self.values), *self.shape))
        whole[:, self.rows, self.pattern.indices] = self.values
        return whole

    def diagonal(self) -> HostArray:
        found, own = np.zeros((len(self.values), self.shape[0])), self.rows == self.pattern.indices
        found[:, self.rows[own]] = self.values[:, own]
        return found

    def multiply(self, v: HostArray, rule: Rule, flipped: bool) -> HostArray:
        if self.is_resident:
            return arrays.to_host(self.there.multiply(arrays.upload(v), rule, flipped))
        own = self if rule == "Plain" else self._magnitudes
        if self.entries == self.shape[0] * self.shape[1]:
            whole = own.dense() if flipped else own.dense().mT
            return v @ whole[0] if len(whole) == 1 else (v[:, None] @ whole)[:, 0]
        if len(own.values) == 1:
            return (own._shared[flipped] @ v.T).T
        return (self._sums[flipped] @ (own.values * v[:, self._places[flipped]]).T).T

    @cached_property
    def _magnitudes(self) -> "Stack":
        return Stack(self.pattern, np.abs(self.values))

    @cached_property
    def _shared(self) -> tuple[sp.csr_array, sp.csc_array]:
        csr = sp.csr_array((self.values[0], self.pattern.indices, self.pattern.indptr), self.shape)
        return csr, csr.T

    @property
    def _places(self) -> tuple[HostArray, HostArray]:
        """Of each entry's factor in a vector, for a product and for one with the transpose."""
        return self.pattern.indices, self.rows

    @cached_property
    def _sums(self) -> list[sp.csc_array]:
        """From the entries' terms to the rows, and to the columns."""
        ones, starts = np.ones(self.entries), np.arange(self.entries + 1)
        pairs = zip(self._places[::-1], self.shape, strict=True)
        return [sp.csc_array((ones, own, starts), (size, self.entries)) for own, size in pairs]


class MemberBackend(Backend):
    """Its totals are columns, on the host."""

    @classmethod
    def beside(cls, device: Backend) -> "MemberBackend":
        backend = cls(device.budget, xp=device.xp)
        backend.note = device.note
        return backend

    def array(self, values: Any) -> Array:
        return super().array(values) if self.xp is np else arrays.upload(values)

    def operand(self, total: Any) -> Any:
        return self.array(total)

    @np.errstate(all="ignore")
    def sweep(self, formula: blocks.Formula, *vectors: Array) -> list[Any]:
        xp = self.xp
        found: Any = formula(xp, *vectors)
        sums, maxima = found
        if xp is np:  # a product adds up short rows several times as fast as `np.sum` does
            totals = [terms @ np.ones((terms.shape[-1], 1)) for terms in sums]
            return totals + [terms.max(axis=-1, keepdims=True, initial=0.0) for terms in maxima]
        largest = xp.max if vectors[0].shape[-1] else xp.sum
        totals = [xp.sum(terms, axis=-1) for terms in sums]
        totals += [xp.maximum(largest(terms, axis=-1), 0.0) for terms in maxima]
        return list(self.host(xp.stack(totals))[..., None])
