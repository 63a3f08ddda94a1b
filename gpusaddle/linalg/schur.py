"""The matrix left when some columns are eliminated from [[−1/θ, Aᵀ], [A, E]].

Its pattern is fixed and its values are linear in θ and E, so one sparse product assembles it.
"""

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend
from ..backends.matrices import Sparse, compact
from ..backends.reference import vectors

DENSE_COLUMN = 50  # shorter columns are never worth keeping out of the Schur complement
MOST_PAIRS = 40  # for each entry of A; beyond this the assembly costs more than it saves
FEW_PAIRS = 2e6  # this many are always affordable
FIXED = 1e-30  # θ of a column that cannot move


def dense_columns(A: Sparse) -> Array:
    """The columns that would fill the Schur complement."""
    counts = np.diff(A.flipped.indptr)
    if not len(counts) or counts.max() <= DENSE_COLUMN:
        return np.zeros(0, dtype=int)
    kept = counts > max(DENSE_COLUMN, 8 * np.median(counts), 2 * np.sqrt(A.shape[0]))
    if np.square(counts[~kept], dtype=float).sum() / 2 > max(FEW_PAIRS, MOST_PAIRS * A.entries):
        kept = counts > DENSE_COLUMN
    return np.flatnonzero(kept)


class Schur:
    """The upper triangle of [[Aₑ θ Aₑᵀ + E, Aₖ], [Aₖᵀ, −1/θₖ]], for kept columns k, on the host."""

    def __init__(self, host: Backend, A: Sparse, kept: Array) -> None:
        (m, n), columns, self.kept = A.shape, A.flipped, kept
        order = m + len(kept)
        counts = np.diff(columns.indptr)
        owner = np.repeat(np.arange(n, dtype=columns.indices.dtype), counts)
        slot = np.full(n, -1)
        slot[kept] = np.arange(m, order)
        is_kept = slot[owner] >= 0
        rows = columns.indices.astype(np.int64)

        # Entry a of an eliminated column pairs with every entry b at or above it.
        partners = np.where(is_kept, 0, np.arange(1, A.entries + 1) - columns.indptr[owner])
        a = np.repeat(np.arange(A.entries), partners)
        b = np.arange(len(a)) - np.repeat(
            np.cumsum(partners) - partners - columns.indptr[owner], partners
        )

        # The inputs are θ, then the diagonal, then the constant 1.
        diagonal = np.arange(order)
        keys = [
            rows[a] * order + rows[b],
            diagonal * (order + 1),
            (slot[owner] * order + rows)[is_kept],
        ]
        weights = [columns.data[a] * columns.data[b], np.ones(order), columns.data[is_kept]]
        inputs = [owner[a], n + diagonal, np.full(is_kept.sum(), n + order)]
        del a, b
        key = np.concatenate(keys)
        by_key = np.argsort(key)
        key = key[by_key]
        starts = np.flatnonzero(np.diff(key, prepend=-1, append=-1))
        assembly = sp.csr_array(
            (np.concatenate(weights)[by_key], np.concatenate(inputs)[by_key], starts),
            shape=(len(starts) - 1, n + order + 1),
        )
        column, row = np.divmod(key[starts[:-1]], order)
        indptr = np.searchsorted(column, np.arange(order + 1))
        self.upper = compact(sp.csc_array((np.zeros(len(row)), row, indptr), shape=(order, order)))
        self._m, self._diagonal = m, indptr[1 : m + 1] - 1
        self._inputs = np.ones(n + order + 1)
        product = Sparse(compact(assembly)).times(self._inputs)
        self._assemble = host.bind(vectors.store, product, out=self.upper.data)
        self.entries = assembly.nnz
        self.assemble(np.ones(n), np.ones(m), 0.0)

    def assemble(self, theta: Array, e: Array, boost: float) -> Array:
        """The values. The rows' diagonal grows by the share `boost`, which covers rounding."""
        n, m = len(theta), self._m
        self._inputs[:n], self._inputs[n : n + m] = theta, e
        if len(self.kept):
            self._inputs[n + m : -1] = -1 / np.maximum(theta[self.kept], FIXED)
        self._assemble()
        self.upper.data[self._diagonal] *= 1 + boost
        return self.upper.data
