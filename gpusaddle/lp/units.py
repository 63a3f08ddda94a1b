"""The one balancing: units in which a problem's numbers are near 1, whatever the user's were.

The checker, the scaling and the simplex method all start from these. Being only a choice of
units, they can make a test stricter than the plain one, and never looser.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend, HostArray, Matrix, arrays, cpu
from ..backends.entries import Entries
from ..backends.host import multiply
from ..backends.matrices import Operator, Sparse, has_entries
from ..backends.members import Stack
from .balance import fitted_units

MOST_PASSES = 20
DENSE_AS_SPARSE = 4e6  # entries of a dense matrix that are balanced as a sparse one's
ROUNDED_ZERO = 1e-13  # a bound or a cost of this size is one, beside others of 1 or more
UNITS_SETTLED = 1.2  # the passes end once no unit would change by more than this factor


class Units(NamedTuple):
    """The multipliers' units are the objective's over those of the lines."""

    columns: HostArray  # of x
    rows: HostArray  # of Ax
    objective: float


def is_fitted(A: Matrix) -> bool:
    """Whether it is balanced entry by entry, and not by its products."""
    return isinstance(A, Sparse | Stack) or (has_entries(A) and A.entries <= DENSE_AS_SPARSE)


def balance(
    A: Matrix, vectors: Sequence[HostArray], q_diagonal: HostArray, noise: HostArray, threads: int,
    device: Backend | None = None,
) -> Units:  # fmt: skip
    """`vectors` are c and the four bounds; `q_diagonal` is Q's diagonal, or empty. Given a GPU, it
    works there."""
    if not is_fitted(A):
        return _by_products(A, vectors, q_diagonal, noise, device)
    rest, n = [*vectors, q_diagonal, noise], A.shape[1]
    if device:
        found = _by_arrays(A.there if isinstance(A, Stack) else device.entries(A), rest)
    elif cpu.native and (pattern := (stack := Stack.of(A)).pattern).indices.itemsize == 4:
        found = cpu.native.balance(threads, pattern.indptr, pattern.indices, stack.values, *rest)
    else:
        found = _by_arrays(Stack.of(A).there, rest)
    units: Any = np.reshape(found, (*vectors[0].shape[:-1], sum(A.shape) + 1))
    objective = units[:, -1:] if isinstance(A, Stack) else float(units[-1])
    return Units(units[..., :n], units[..., n:-1], objective)


def _by_arrays(A: Entries, vectors: Sequence[HostArray]) -> HostArray:
    *given, q, noise = (np.atleast_2d(v) for v in vectors)
    q = np.broadcast_to(q if q.size else 0.0, given[0].shape)
    there: list[Any] = [v if A.xp is np else arrays.upload(v) for v in (*given, q, noise)]
    return arrays.to_host(fitted_units(A, there[:-2], *there[-2:]))


@np.errstate(all="ignore")
def _by_products(
    A: Matrix, vectors: Sequence[HostArray], q_diagonal: HostArray, noise: HostArray,
    device: Backend | None,
) -> Units:  # fmt: skip
    """For a large dense matrix, a distributed one or an operator: even out A's largest entries,
    and then bring the usual bound and the usual cost to 1."""
    (c, *bounds), whole = vectors, A.reductions

    def largest(side: Matrix, v: HostArray) -> HostArray:
        if device:
            return device.host(device.multiply(side.times(device.array(v), "Largest")))
        return multiply(side.times(v, "Largest"))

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
        of_rows = largest(A, columns) / rows
        of_columns = largest(A.T, 1 / rows) * columns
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
