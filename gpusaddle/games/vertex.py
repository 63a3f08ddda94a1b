"""A matrix game by the simplex method, whose strategies have no more support than they must.

Its LP is min u with Σq = 1, u − Aq ≥ 0 and q ≥ 0. The value u and the sum come first, so that a new
strategy is a new last line, and a `Solver` keeps its factors.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays, csr
from ..backends.host import multiply
from ..backends.matrices import Sparse, explicit
from ..lp.candidates import Point, Stage, Task
from ..lp.model import HostPoint, Model
from ..lp.vertex.simplex import pivot
from ..result import PLACES, Basis
from .check import GameChecker

FIRST_PLACES = np.array([PLACES.index("basic"), PLACES.index("lower")], np.int8)  # of u and the sum


def vertex_model(checker: GameChecker) -> Model:
    data, (m, n) = arrays.to_host(explicit(checker.A)), checker.A.shape
    if sp.issparse(data):
        ones = np.ones((1, n)), np.ones((m, 1))
        A = sp.block_array(
            [[None, sp.csr_array(ones[0])], [sp.csr_array(ones[1]), -data]], format="csr"
        )
    else:
        dense = np.ones((m + 1, n + 1))
        dense[0, 0] = 0
        np.subtract(checker.middle, data, out=dense[1:, 1:], dtype=float)
        A = csr.of_dense(dense)
    c, lower, row_lower = np.zeros(n + 1), np.zeros(n + 1), np.zeros(m + 1)
    upper, row_upper = np.full(n + 1, np.inf), np.full(m + 1, np.inf)
    c[0], lower[0], row_lower[0], row_upper[0] = 1, -np.inf, 1, 1
    return Model(c, Sparse(A), row_lower, row_upper, lower, upper)


def vertices(task: Task, start: Basis | HostPoint | None, most_work: float, purpose: str) -> Stage:
    """From the game's own basis or strategies, and with its own in the candidates."""
    n = len(task.model.c) - 1
    if isinstance(start, Basis):
        codes = start._codes()
        parts = FIRST_PLACES[:1], codes[:n], FIRST_PLACES[1:], codes[n:]
        start = Basis._of(np.concatenate(parts), n + 1)
    elif start:
        start = _completed(task.model, *start)
    for found in pivot(replace(task, has_optimum=True), start, most_work, purpose):
        if isinstance(found, Point) and found.basis:
            codes = found.basis._codes()
            basis = Basis._of(np.concatenate([codes[1 : n + 1], codes[n + 2 :]]), n)
            yield Point(found.x[1:], found.y[1:], basis)


def _completed(model: Model, q: HostArray, p: HostArray) -> HostPoint:
    """With what each player's best response earns."""
    x, y = np.append(0.0, q), np.append(0.0, p)
    x[0] = -multiply(model.A.times(x))[1:].min()
    y[0] = -multiply(model.A.T.times(y))[1:].max()
    return x, y
