"""A game as the column player's LP: min eᵀu with Eᵀu − Aq ≥ 0, Fq = f and q ≥ 0.

Its variables are (q, u), and the multipliers of its first rows are the row player's p.
"""

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, Matrix, arrays
from ..backends.host import multiply
from ..backends.matrices import Dense, Operator, Sparse, compact, explicit
from ..lp.model import Model
from .check import GameChecker, worths


def linear_model(checker: GameChecker) -> Model:
    """In units of the payoffs' scale, so that the LP's tolerances mean the same for any game."""
    rows, columns = checker.game._trees
    (m, n), sets = checker.A.shape, len(rows.e)
    data = explicit(checker.A)
    middle = 0.0 if sp.issparse(data) else checker.middle
    return Model(
        np.concatenate([np.zeros(n), rows.e]),
        _matrix(checker, data, middle, rows.E, columns.E),
        np.concatenate([np.zeros(m), columns.e]),
        np.concatenate([np.full(m, np.inf), columns.e]),
        np.concatenate([np.zeros(n), np.full(sets, -np.inf)]),
        np.full(n + sets, np.inf),
        middle / checker.unit,
    )


def linear_point(
    checker: GameChecker, model: Model, q: HostArray, p: HostArray
) -> tuple[HostArray, HostArray]:
    """The strategies, completed by each information set's worth under a best response."""
    (m, n), (rows, columns) = checker.A.shape, checker.game._trees
    x, y = np.zeros(model.A.shape[1]), np.zeros(model.A.shape[0])
    x[:n], y[:m] = q, p
    paid, pays = -multiply(model.A.times(x))[:m], multiply(model.A.T.times(y))[:n]
    x[n:], y[m:] = worths(rows, paid), -worths(columns, pays)
    return x, y


def _matrix(
    checker: GameChecker, data: HostArray, middle: float, E: sp.csr_array, F: sp.csr_array
) -> Matrix:
    A, scale, (m, n) = checker.A, checker.unit, checker.A.shape
    shape = m + F.shape[0], n + E.shape[0]
    if data is None:

        def forward(v: HostArray) -> HostArray:
            paid = (multiply(A.times(v[:n])) - middle * v[:n].sum()) / scale
            return np.concatenate([E.T @ v[n:] - paid, F @ v[:n]])

        def backward(w: HostArray) -> HostArray:
            paid = (multiply(A.T.times(w[:m])) - middle * w[:m].sum()) / scale
            return np.concatenate([F.T @ w[m:] - paid, E @ w[:m]])

        return Operator(shape, forward, backward)
    if (
        sp.issparse(data)
        or 2 * m * n < shape[0] * shape[1]
        or len(checker.game._trees[0].levels) > 1
    ):
        paid = sp.csr_array(
            data if sp.issparse(data) else arrays.to_host(data).astype(float) - middle
        )
        return Sparse(compact(sp.block_array([[-paid / scale, E.T], [F, None]], format="csr")))
    dense = np.zeros(shape)
    dense[:m, :n], dense[:m, n:], dense[m:, :n] = arrays.to_host(data), E.T.toarray(), F.toarray()
    dense[:m, :n] -= middle
    dense[:m, :n] /= -scale
    return Dense(dense)
