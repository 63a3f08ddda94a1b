"""Small QPs whose answers are known by construction."""

import numpy as np
import scipy.sparse as sp
from lps import _bounds, _multipliers
from scipy.sparse.linalg import aslinearoperator

import gpusaddle as gs


def planted(seed, form="sparse", largest=12):
    """A QP and its optimal value. Q is singular more often than not."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, largest, 2)
    A = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.5)
    F = rng.integers(-3, 4, (rng.integers(1, n + 3), n)) * (rng.random(n) < 0.8)
    Q = np.diag(np.square(F[0])) if form == "diagonal" else F.T @ F
    x = rng.integers(-3, 4, n)
    bounds, sides = _bounds(rng, x, 0.5), _bounds(rng, A @ x, 0.5)

    def multipliers(point, lower, upper):
        active = (np.where(point == side, side, np.inf) for side in (lower, upper))
        return _multipliers(rng, *active)

    c = A.T @ multipliers(A @ x, *sides) + multipliers(x, *bounds) - Q @ x
    sign, shape = rng.choice([-1, 1]), {"diagonal": np.diag, "sparse": sp.csr_array}
    qp = gs.QuadraticProgram(
        shape.get(form, np.array)(sign * Q), sign * c, sp.csr_array(A), *sides, *bounds,
        maximize=bool(sign < 0), offset=3,
    )  # fmt: skip
    return qp, sign * (x @ Q @ x / 2 + c @ x) + 3


def as_operator(qp):
    return qp.replace(Q=aslinearoperator(qp.Q))


def curved(lp, seed, flat_along=None):
    """The LP with a Q, which vanishes along the direction given."""
    F = np.random.default_rng(seed).integers(-2, 3, (2, len(lp.c))).astype(float)
    if flat_along is not None:
        F[:, -1] = -F[:, :-1] @ flat_along[:-1] / flat_along[-1]
    parts = lp.c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper
    return gs.QuadraticProgram((-1 if lp.maximize else 1) * F.T @ F, *parts, maximize=lp.maximize)
