"""The one balancing: units in which a problem's numbers are near 1, whatever the user's were.

The checker, the scaling and the simplex method all start from these. Being only a choice of
units, they can make a test stricter than the plain one, and never looser.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, Matrix, cpu
from ..backends.host import multiply
from ..backends.matrices import Operator, Sparse, compact, explicit
from ..backends.members import Stack

MOST_PASSES = 20
DENSE_AS_SPARSE = 4e6  # entries of a dense matrix that are balanced as a sparse one's
ROUNDED_ZERO = 1e-13  # a bound or a cost of this size is one, beside others of 1 or more
UNITS_SETTLED = 1.2  # the passes end once no unit would change by more than this factor


class Units(NamedTuple):
    """The multipliers' units are the objective's over those of the lines."""

    columns: HostArray  # of x
    rows: HostArray  # of Ax
    objective: float


def balance(
    A: Matrix, vectors: Sequence[HostArray], q_diagonal: HostArray, noise: HostArray, threads: int
) -> Units:
    """`vectors` are c and the four bounds; `q_diagonal` is Q's diagonal, or empty."""
    if isinstance(A, Stack):
        return _of_members(A, [*vectors, q_diagonal, noise], threads)
    if cpu.native and A.entries <= DENSE_AS_SPARSE and isinstance(array := explicit(A), np.ndarray):
        A = Sparse(compact(sp.csr_array(array, dtype=float)))
    if not (cpu.native and isinstance(A, Sparse) and A.csr.indices.itemsize == 4):
        return _by_products(A, vectors, q_diagonal, noise)
    csr = A.csr
    entries = csr.indptr, csr.indices, csr.data
    found = cpu.native.balance(threads, *entries, *vectors, q_diagonal, noise)
    return Units(found[: A.shape[1]], found[A.shape[1] : -1], float(found[-1]))


def _of_members(A: Stack, vectors: Sequence[HostArray], threads: int) -> Units:
    count, n = vectors[0].shape
    if cpu.native:
        found = cpu.native.balance(threads, A.pattern.indptr, A.pattern.indices, A.values, *vectors)
    else:
        members = zip(*(np.broadcast_to(v, (count, v.shape[-1])) for v in vectors), strict=True)
        found = [np.hstack(_by_products(A.member(k), v[:5], *v[5:])) for k, v in enumerate(members)]
    units: Any = np.reshape(found, (count, sum(A.shape) + 1))
    return Units(units[:, :n], units[:, n:-1], units[:, -1:])


@np.errstate(all="ignore")
def _by_products(
    A: Matrix, vectors: Sequence[HostArray], q_diagonal: HostArray, noise: HostArray
) -> Units:
    """For a large dense matrix, a distributed one or an operator: even out A's largest entries,
    and then bring the usual bound and the usual cost to 1."""
    (c, *bounds), whole = vectors, A.reductions

    def usual(*sizes: HostArray) -> float:
        logs, cut = np.log(np.abs(np.concatenate(sizes))), np.inf
        logs = logs[np.isfinite(logs)]
        logs = logs[logs > np.log(ROUNDED_ZERO * min(whole.largest(np.exp(logs)), 1.0))]
        for _ in range(2):  # the mean, and then that of what is not far above it
            kept = logs[logs <= cut + 3]
            cut = whole.sum(kept.sum()) / max(whole.sum(len(kept)), 1)
        return float(np.exp(cut))

    columns, rows = np.ones(A.shape[1]), np.ones(A.shape[0])
    for _ in range(MOST_PASSES // (5 if isinstance(A, Operator) else 1)):  # its sizes are estimates
        of_rows = multiply(A.times(columns, "Largest")) / rows
        of_columns = multiply(A.T.times(1 / rows, "Largest")) * columns
        changes = [np.sqrt(np.where(sizes > 0, sizes, 1.0)) for sizes in (of_rows, of_columns)]
        rows, columns = rows * changes[0], columns / changes[1]
        if whole.largest(np.log(np.concatenate(changes))) < np.log(UNITS_SETTLED):
            break
    rows = rows * (of_rows > 0)
    sides = [np.where(np.abs(side) > noise, side, 0.0) for side in bounds[:2]]
    extent = usual(*(side / rows for side in sides), *(side / columns for side in bounds[2:]))
    nearer = np.minimum(*(np.where(side == 0, np.inf, np.abs(side)) for side in sides))
    rows = np.where(rows > 0, extent * rows, np.where(np.isfinite(nearer), nearer, 1.0))
    columns = extent * columns
    objective = usual(c * columns, q_diagonal * columns[: len(q_diagonal)] ** 2)
    return Units(power_of_two(columns), power_of_two(rows), float(power_of_two(objective)))


def power_of_two(size: HostArray | float) -> HostArray:
    return np.exp2(np.clip(np.rint(np.log2(size)), -300, 300))
