"""Folding: rows, or columns, that nothing in the LP tells apart are replaced by one.

Averaging a solution over each such class gives another solution, so one with equal values exists.
kernels/cpu/presolve/colours.h finds the classes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray, cpu
from ...backends.budget import Budget
from ...backends.cpu import interruptible
from ...backends.matrices import Sparse
from ..likeness import has_like_lines
from ..model import VECTORS, HostPoint, Model

FEWEST_ENTRIES = 2e4  # a smaller LP is solved before folding could pay
MOST_LEFT = 0.7  # the share of the rows and columns at which the search gives up
MOST_ROUNDS = 16  # each takes a few products


@dataclass(frozen=True, eq=False)
class Folded:
    model: Model
    rows: HostArray  # the class of each
    columns: HostArray

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        """The rows of a class share its multiplier."""
        return x[self.columns], (y / np.bincount(self.rows))[self.rows]

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        return np.bincount(self.columns, x) / np.bincount(self.columns), np.bincount(self.rows, y)


def fold(model: Model, budget: Budget) -> Folded | None:
    assert isinstance(model.A, Sparse)
    if not model.is_linear or model.A.entries < FEWEST_ENTRIES:
        return None
    vectors = (model.row_lower, model.row_upper), (model.c, model.lower, model.upper)
    if model.A.is_resident and not has_like_lines(model.A, MOST_LEFT, *vectors):
        return None
    A = model.A.csr
    parts = A.indptr, A.indices, A.data, *(getattr(model, name) for name in VECTORS)
    search = partial(cpu.native.presolve.fold, model.threads, *parts, MOST_LEFT, MOST_ROUNDS)
    if not (found := interruptible(budget, search, long=A.nnz > 10 * FEWEST_ENTRIES)):
        return None
    (rows, columns), (i, j) = found["classes"], found["firsts"]
    sums = Sparse(sp.csr_array(found["csr"], shape=(len(i), len(j))))
    c = model.c[j] * np.bincount(columns)
    return Folded(model.derive(i, j, c=c, A=sums), rows, columns)
