"""A game as the column player's LP: min eᵀu with Eᵀu − Aq ≥ 0, Fq = f and q ≥ 0.

Its variables are (q, u), and the multipliers of its first rows are the row player's p.
"""

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, Matrix, arrays, csr
from ..backends.host import multiply
from ..backends.matrices import Dense, Operator, Sparse, explicit
from ..lp.model import Model
from ..problems.games import Game
from .check import GameChecker
from .sequence_form import worths


def game_lp(game: Game, A: Matrix, offset: float = 0.0, threads: int = 1) -> Model:
    """Given the LP's matrix."""
    rows, columns = game._trees
    (m, n), sets = game.shape, len(rows.e)
    c, sides = np.append(np.zeros(n), rows.e), (np.zeros(m), np.full(m, np.inf))
    row_lower, row_upper = (np.append(side, columns.e) for side in sides)
    bounds = np.append(np.zeros(n), np.full(sets, -np.inf)), np.full(n + sets, np.inf)
    return Model(c, A, row_lower, row_upper, *bounds, offset, threads=threads)


def linear_model(checker: GameChecker, threads: int) -> Model:
    """In units of the payoffs' scale, so that the LP's tolerances mean the same for any game."""
    data, (rows, columns) = explicit(checker.A), checker.game._trees
    middle = 0.0 if sp.issparse(data) else checker.middle
    A = _matrix(checker, data, middle, rows.E, columns.E)
    return game_lp(checker.game, A, middle / checker.unit, threads)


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
    is_tree = checker.game._trees[0].depths.any()
    if sp.issparse(data) or 2 * m * n < shape[0] * shape[1] or is_tree:
        centred = data if sp.issparse(data) else arrays.to_host(data).astype(float) - middle
        top = csr.joined([sp.csr_array(centred) / -scale, E.T.tocsr()], axis=1)
        bottom = sp.csr_array((F.data, F.indices, F.indptr), (F.shape[0], shape[1]))
        return Sparse(csr.joined([top, bottom], axis=0))
    dense = np.zeros(shape)
    dense[:m, :n], dense[:m, n:], dense[m:, :n] = arrays.to_host(data), E.T.toarray(), F.toarray()
    dense[:m, :n] -= middle
    dense[:m, :n] /= -scale
    return Dense(dense)
