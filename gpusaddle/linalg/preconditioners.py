"""Diagonal, and diagonal-plus-low-rank, preconditioners for AθAᵀ + E."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

from ..backends import Array, Backend, HostArray, Launch, Matrix
from ..backends.host import multiply
from ..backends.matrices import Dense, Sparse, compact, explicit
from ..backends.reference import vectors

KEPT_SHARE = 1e-8  # of a row's whole diagonal: with less, Woodbury's formula cancels to noise


class Diagonal:
    description = "a diagonal preconditioner"
    rebinds = False  # whether `update` makes earlier launches stale
    worth_iterations = 0  # it is kept as it is while the solves of one step take no more than this

    def __init__(self, backend: Backend, A: Matrix, theta: Array, e: Array) -> None:
        self.backend, self.A, self.theta, self.e = backend, A, theta, e
        self.diagonal = backend.zeros(A.shape[0])
        self.entries = 0.0  # the work of one application, in sparse entries

    def update(self) -> None:
        self.diagonal[...] = 1 / self._schur_diagonal(self.theta)

    def _schur_diagonal(self, theta: Array) -> Array:
        return self.backend.multiply(self.A.times(theta, "Squared")) + self.e

    def bind(self, r: Array, z: Array) -> Launch | None:
        return None


class LowRank(Diagonal):
    """D + UUᵀ, inverted by Woodbury: U holds the heaviest columns, and D the others' diagonal."""

    description = "a diagonal-plus-low-rank preconditioner"
    rebinds = True

    def __init__(self, backend: Backend, A: Matrix, theta: Array, e: Array) -> None:
        super().__init__(backend, A, theta, e)
        # The dense core then costs about as much to apply as A does.
        affordable = 20 if explicit(A) is None else max(200, 2 * int(A.entries**0.5))
        self._rank = min(A.shape[1], affordable, 2000)

    def _columns(self, which: HostArray) -> sp.csr_array:
        """These columns of A, as the rows of a matrix."""
        data = explicit(self.A.T)
        if data is not None:
            return sp.csr_array(data[which])
        units = (np.eye(1, self.A.shape[1], j)[0] for j in which)
        return sp.vstack([sp.csr_array(multiply(self.A.times(u))[None]) for u in units], "csr")

    def update(self) -> None:
        backend, rank = self.backend, self._rank
        whole = self._schur_diagonal(self.theta)
        # A column's weight is the share of the diagonal that it explains, over all its rows.
        weights = backend.host(self.theta * backend.multiply(self.A.T.times(1 / whole, "Squared")))
        heaviest = np.sort(np.argpartition(weights, -rank)[-rank:]) if rank else np.zeros(0, int)
        theta = backend.host(self.theta).copy()
        roots, theta[heaviest] = np.sqrt(theta[heaviest]), 0.0
        rest = self._schur_diagonal(backend.array(theta))
        self.diagonal[...] = 1 / backend.xp.maximum(rest, KEPT_SHARE * whole)

        Ut = sp.diags_array(roots) @ self._columns(heaviest)
        scaled = sp.csr_array(Ut @ sp.diags_array(backend.host(self.diagonal)))
        # Applied as WᵀW: the core's inverse in one piece would lose twice as many digits.
        factor = np.linalg.cholesky(np.eye(rank) + np.nan_to_num((scaled @ Ut.T).toarray()))
        W = solve_triangular(factor, np.eye(rank), lower=True) if rank else factor
        self._scaled, self._core = Sparse(compact(scaled)), Dense(np.ascontiguousarray(W))
        self.entries = 2 * scaled.nnz + rank**2 / 2

    def bind(self, r: Array, z: Array) -> Launch:
        bind, (a, b) = self.backend.bind, (self.backend.zeros(self._rank) for _ in range(2))
        return self.backend.chain(
            bind(vectors.store, self._scaled.times(r), out=a),
            bind(vectors.store, self._core.times(a), out=b),
            bind(vectors.store, self._core.T.times(b), out=a),
            bind(vectors.combine, self._scaled.T.times(a), out=z, a=-1.0, b=1.0, u=z),
        )
