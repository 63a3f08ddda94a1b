"""Presolve: only reductions whose primal and dual postsolve are exact without a basis.

The reductions are compiled, in kernels/cpu/presolve. Presolve never concludes anything. Where it
meets a contradiction or an endless gain it stops and leaves a hint, which postsolve carries back
like any other ray, for the checker to judge.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, cpu
from ..backends.budget import Budget
from ..backends.cpu import interruptible
from ..backends.host import multiply
from ..backends.matrices import Sparse
from .model import Model

MOST_ENTRIES = 1e9  # with its fill, the matrix must keep to 32-bit indices
LONG_ENTRIES = 1e5  # from here presolve takes long enough for a limit or Ctrl-C to matter


class Hint(NamedTuple):
    """A single row that cannot hold, or a single column that gains without end."""

    dual: bool
    direction: HostArray  # a unit vector over the rows, or over the columns


@dataclass(frozen=True, eq=False)
class Presolved:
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
        z[self.kept_columns] = weight * self.model.c - multiply(self.model.A.T.times(y))
        self.record.undo(whole_x, whole_y, z, weight)
        return whole_x, whole_y


def can_presolve(model: Model) -> bool:
    A = model.A
    return bool(cpu.native) and isinstance(A, Sparse) and A.entries + sum(A.shape) <= MOST_ENTRIES


def presolve(model: Model, budget: Budget | None = None) -> Presolved | None:
    """Reduce a model with a sparse matrix. None means that nothing could be removed."""
    assert isinstance(model.A, Sparse)
    A, bounds = model.A.csr, (model.row_lower, model.row_upper, model.lower, model.upper)
    work = partial(cpu.native.presolve.run, A.indptr, A.indices, A.data, model.c, *bounds)
    found = interruptible(budget or Budget(), work, long=A.nnz > LONG_ENTRIES)
    if not found:
        return None
    rows, columns = found["kept"]
    shape, hint = (len(rows), len(columns)), None
    if "hint" in found:
        dual, index, sign = found["hint"]
        hint = Hint(dual, sign * ((rows if dual else columns) == index))
    left = Sparse(sp.csr_array(found["csr"], shape=shape))
    reduced = Model(found["c"], left, *found["bounds"])
    return Presolved(
        replace(reduced, offset=model.offset + found["offset"]),
        A.shape,
        rows,
        columns,
        found["record"],
        hint,
    )
