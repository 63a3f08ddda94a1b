"""The way to the compiled reductions of rows and columns, in kernels/cpu/presolve."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray, cpu
from ...backends.budget import Budget
from ...backends.cones import Cones
from ...backends.cpu import interruptible
from ...backends.host import multiply
from ...backends.matrices import Sparse, assembled, compact
from ...linalg.quadratic import EMPTY
from ..model import VECTORS, Model

LONG_PRESOLVE = 1e5  # from here presolve takes long enough for a limit or Ctrl-C to matter
LOOK_ENTRIES = 1e6  # from here a sample decides whether it runs; always, for a matrix on a GPU
SAMPLE_SHARE, MOST_SAMPLED = 0.01, 1000  # of the entries; and of the rows, and the columns
LEAST_REMOVED = 0.02  # the share of the sampled rows, or columns, that must go
ORDINARY, PARTIAL, QUADRATIC, FOREIGN = range(4)  # a column's standing, as in the C++


class Hint(NamedTuple):
    """A single row that cannot hold, or a single column that gains without end."""

    dual: bool
    direction: HostArray  # a unit vector over the rows, or over the columns


@dataclass(frozen=True, eq=False)
class Reduced:
    model: Model
    shape: tuple[int, int]  # of the original
    kept_rows: HostArray
    kept_columns: HostArray
    record: Any  # of the reductions
    hint: Hint | None

    def restore(
        self, x: HostArray, y: HostArray, *, ray: bool = False
    ) -> tuple[HostArray, HostArray]:
        """A point of the original model; with `ray`, a pair of directions."""
        (m, n), weight = self.shape, 0.0 if ray else 1.0
        whole_x, whole_y, z = np.zeros(n), np.zeros(m), np.zeros(n)
        whole_x[self.kept_columns], whole_y[self.kept_rows] = x, y
        gradient = 0.0 if ray else self.model.c + self.model.Q.times(x)
        z[self.kept_columns] = gradient - multiply(self.model.A.T.times(y))
        self.record.undo(whole_x, whole_y, z, weight)
        return whole_x, whole_y

    def restrict(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        return x[self.kept_columns], y[self.kept_rows]


def _run(model: Model, standing: HostArray, budget: Budget) -> dict[str, Any]:
    assert isinstance(model.A, Sparse)
    A, vectors = model.A.csr, (getattr(model, name) for name in VECTORS)
    parts = A.indptr, A.indices, A.data, *vectors, standing.astype(np.int8), model.cones.rows
    work = partial(cpu.native.presolve.run, model.threads, *parts)
    return interruptible(budget, work, long=A.nnz > LONG_PRESOLVE)


def _standing(model: Model) -> HostArray:
    """A column that Q touches is never removed, and that keeps every reduction exact."""
    standing = np.full(len(model.c), ORDINARY, np.int8)
    standing[model.Q.touched] = QUADRATIC
    return standing


def promises_much(model: Model) -> bool:
    """A cheap look: presolve a few random rows, and then a few columns with all theirs."""
    A = model.A
    assert isinstance(A, Sparse)
    if A.entries < (1 if A.is_resident else LOOK_ENTRIES):
        return True
    (m, n), rng = A.shape, np.random.default_rng(0)
    count = int(np.clip(SAMPLE_SHARE * m * n / A.entries, 50, MOST_SAMPLED))
    rows, columns = (np.unique(rng.integers(size, size=count)) for size in (m, n))
    if _sample_shrinks(model, rows, columns[:0], rows):
        return True
    marks = np.zeros(n, bool)
    marks[columns] = True
    return _sample_shrinks(model, rows, columns, np.union1d(rows, A.rows_meeting(marks)))


def _sample_shrinks(model: Model, rows: HostArray, columns: HostArray, near: HostArray) -> bool:
    """Whether enough of these rows, or of these columns, go from the LP of the rows `near`."""
    A = model.A
    assert isinstance(A, Sparse)
    if (block := A.sample(near, A.entries / 4)) is None:
        return True  # with such long rows, no look is cheap
    numbers = np.zeros(A.shape[1], np.int32)
    numbers[block.indices] = numbers[columns] = 1
    met = np.flatnonzero(numbers)
    numbers[met] = np.arange(len(met))
    block = sp.csr_array((block.data, numbers[block.indices], block.indptr), (len(near), len(met)))
    standing = np.full(len(met), PARTIAL)
    standing[numbers[columns]] = ORDINARY
    conic = Cones.of([1] * int(np.count_nonzero(near >= model.cone_rows.start)))
    part = model.derive(near, met, A=Sparse(compact(block)), Q=EMPTY, cones=conic)
    found = _run(part, np.maximum(_standing(model)[met], standing), Budget())
    if not found or "hint" in found:
        return bool(found)
    kept = np.isin(rows, near[found["kept"][0]]), np.isin(columns, met[found["kept"][1]])
    return any(np.count_nonzero(~flags) > LEAST_REMOVED * len(flags) for flags in kept)


def reduce(model: Model, budget: Budget, standing: HostArray | None = None) -> Reduced | None:
    """None means that nothing could be removed."""
    found = _run(model, _standing(model) if standing is None else standing, budget)
    if not found:
        return None
    rows, columns = found["kept"]
    shape, hint = (len(rows), len(columns)), None
    if "hint" in found:
        dual, index, sign = found["hint"]
        hint = Hint(dual, sign * ((rows if dual else columns) == index))
    A, offset = Sparse(assembled(found["csr"], shape)), model.offset + found["offset"]
    vectors = dict(zip(VECTORS, (found["c"], *found["bounds"]), strict=True))
    left = model.derive(rows, columns, A=A, offset=offset, **vectors)
    return Reduced(left, model.A.shape, rows, columns, found["record"], hint)
