"""CSR matrices for compiled code, and their edits. SciPy's own would outlast a small solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import cpu
from .kernel import HostArray
from .matrices import MOST_ENTRIES, Matrix, assembled, compact, explicit


def _is_narrow(*matrices: Any) -> bool:
    """Whether compiled code can take these together, with indices of 32 bits."""
    size = 0
    for A in matrices:
        size += (A.size if isinstance(A, np.ndarray) else len(A.data)) + A.shape[0] + A.shape[1]
    return bool(cpu.native) and size <= MOST_ENTRIES


def is_canonical(matrix: Any, shape: tuple[int, ...]) -> bool:
    """Whether its parts are those of a CSR matrix with sorted rows, and finite nonzero entries."""
    if len(matrix.indptr) != shape[0] + 1:
        return False
    try:
        return cpu.native.is_canonical(matrix.indptr, matrix.indices, matrix.data, shape[1])
    except TypeError:
        return False


def of_canonical(matrix: Any) -> sp.csr_array | None:
    """Of a matrix by rows, whose parts it shares, or by columns. None if it has to be tidied."""
    if matrix.format not in ("csr", "csc") or not _is_narrow(matrix):
        return None
    by_rows, (m, n) = matrix.format == "csr", matrix.shape
    if not is_canonical(matrix, (m, n) if by_rows else (n, m)):
        return None
    parts = matrix.data, matrix.indices, matrix.indptr
    parts = parts if by_rows else cpu.native.model.Rows(*parts, m).transposed()
    return compact(assembled(parts, (m, n)))


def of_dense(array: HostArray) -> sp.csr_array:
    if not _is_narrow(array):
        return compact(sp.csr_array(array, dtype=float))
    return assembled(cpu.native.model.from_dense(array), array.shape)


def copied(A: sp.csr_array) -> sp.csr_array:
    return assembled([A.data.copy(), A.indices.copy(), A.indptr.copy()], A.shape)


def _compiled(A: Any) -> Any:
    A = of_dense(A) if isinstance(A, np.ndarray) else A
    return cpu.native.model.Rows(A.data, A.indices, A.indptr, A.shape[1])


def compiled_rows(matrix: Matrix) -> Any:
    """Of a matrix that has its entries on the host. They are found once."""
    if "_rows" not in vars(matrix):
        vars(matrix)["_rows"] = _compiled(explicit(matrix))
    return vars(matrix)["_rows"]


def joined(parts: Sequence[Any], axis: int) -> sp.csr_array:
    """Of sparse and dense matrices."""
    if not _is_narrow(*parts):
        return compact((sp.hstack if axis else sp.vstack)([*map(sp.csr_array, parts)], "csr"))
    shape = list(parts[0].shape)
    shape[axis] = sum(A.shape[axis] for A in parts)
    found = cpu.native.model.joined([*map(_compiled, parts)], bool(axis))
    return assembled(found, (shape[0], shape[1]))


def product(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """Where each column of `left` has at most two entries."""
    if not _is_narrow(left, right, right):
        return compact((left @ right).sorted_indices())
    return assembled(_compiled(left).times(_compiled(right)), (left.shape[0], right.shape[1]))


def selected(A: Any, rows: HostArray, columns: HostArray) -> Any:
    """The marked lines of a sparse or a dense matrix."""
    if not sp.issparse(A):
        return np.ascontiguousarray(A[np.ix_(rows, columns)])
    if not _is_narrow(A):
        return compact(A[rows][:, columns].sorted_indices())
    shape = int(np.count_nonzero(rows)), int(np.count_nonzero(columns))
    return assembled(_compiled(A).selected(rows, columns), shape)


def is_same(a: Any, b: Any) -> bool:
    """Whether two canonical sparse matrices, or two dense ones, are equal."""
    if a is b or a is None or b is None or type(a) is not type(b) or a.shape != b.shape:
        return a is b
    if not sp.issparse(a):
        return np.array_equal(a, b)
    pairs = (a.indptr, b.indptr), (a.indices, b.indices), (a.data, b.data)
    return all(np.array_equal(*pair) for pair in pairs)
