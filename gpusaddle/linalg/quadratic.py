"""The term ½xᵀQx of an objective, in the forms that the methods need. An LP's is `EMPTY`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, Matrix
from ..backends.host import multiply
from ..backends.matrices import Operator, Sparse, as_matrix, compact, explicit, has_entries

DIAGONAL_PROBES = 16  # products behind the estimate of an operator's diagonal
EVERY_COLUMN = 200  # up to this size it is found exactly


def diagonal_of(Q: Matrix) -> HostArray:
    """For an operator, an estimate that is at least a fair share of each row's 2-norm."""
    if has_entries(Q):
        return np.array(explicit(Q).diagonal())
    if (n := Q.shape[0]) <= EVERY_COLUMN:
        return np.array([multiply(Q.times(unit)) @ unit for unit in np.eye(n)])
    rng, along, squares = np.random.default_rng(0), np.zeros(n), np.zeros(n)
    for _ in range(DIAGONAL_PROBES):
        image = multiply(Q.times(signs := rng.choice([-1.0, 1.0], n)))
        along, squares = along + signs * image, squares + image**2
    return np.maximum(along / DIAGONAL_PROBES, np.sqrt(squares) / DIAGONAL_PROBES)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Q is symmetric and positive semidefinite."""

    matrix: Matrix
    diagonal: HostArray
    separable: bool  # whether the diagonal is all of it

    @staticmethod
    def of(data: Any, sign: float = 1.0) -> "Quadratic":
        """Of sign·Q, from validated data."""
        if isinstance(data, Operator):
            Q = data if sign > 0 else data.scaled(-np.ones(data.shape[0]), np.ones(data.shape[0]))
            return Quadratic(Q, np.maximum(diagonal_of(Q), 0.0), False)
        if not (count := data.nnz if sp.issparse(data) else np.count_nonzero(data)):
            return EMPTY
        data = data if sign > 0 else -data
        diagonal = data.diagonal()
        if not sp.issparse(data) and 3 * count < data.size:
            data = compact(sp.csr_array(data))
        separable = np.count_nonzero(diagonal) == count
        return Quadratic(as_matrix(data), np.maximum(diagonal, 0.0), separable)

    def __bool__(self) -> bool:
        return self is not EMPTY

    def times(self, x: HostArray) -> HostArray:
        return multiply(self.matrix.times(x))

    def scaled(self, factors: HostArray) -> "Quadratic":
        matrix = self.matrix.scaled(factors, factors)
        return Quadratic(matrix, self.diagonal * factors**2, self.separable)

    @cached_property
    def touched(self) -> HostArray:
        """The columns in which it may have entries."""
        if isinstance(self.matrix, Sparse):
            return np.flatnonzero(np.diff(self.matrix.pattern[0]))
        ones, known = np.ones(len(self.diagonal)), has_entries(self.matrix)
        return np.flatnonzero(multiply(self.matrix.times(ones, "Absolute")) if known else ones)

    def without(self, columns: HostArray) -> "Quadratic":
        """With zeros in the marked rows and columns."""
        kept = sp.diags_array(1.0 * ~columns)
        rest = kept @ explicit(self.matrix) @ kept
        if sp.issparse(rest):
            rest = compact(sp.csr_array(rest))
            rest.eliminate_zeros()
            rest.sort_indices()
        return Quadratic.of(rest if sp.issparse(rest) else np.ascontiguousarray(rest))

    def restricted(self, kept: HostArray) -> "Quadratic":
        """To these columns, among which are all that it touches."""
        if np.array_equal(kept, np.arange(len(self.diagonal))):
            return self
        if not has_entries(self.matrix):  # it touches every column, so they are only reordered
            places = np.argsort(kept)

            def times(v: HostArray) -> HostArray:
                return self.times(v[places])[kept]

            return Quadratic(Operator(self.matrix.shape, times, times), self.diagonal[kept], False)
        part = explicit(self.matrix)[kept][:, kept]
        part = compact(part) if sp.issparse(part) else np.ascontiguousarray(part)
        return Quadratic(as_matrix(part), self.diagonal[kept], self.separable)

    @property
    def is_coupled(self) -> bool:
        """Whether it has entries off its diagonal that a factorisation can take."""
        return not self.separable and has_entries(self.matrix)


class _Empty(Quadratic):
    """Zero for any number of columns, and stored for none: its diagonal is empty too."""

    def times(self, x: HostArray) -> HostArray:
        return np.zeros(x.shape)

    def scaled(self, factors: HostArray) -> Quadratic:
        return self

    def restricted(self, kept: HostArray) -> Quadratic:
        return self


EMPTY = _Empty(Sparse(compact(sp.csr_array((0, 0)))), np.zeros(0), True)
