"""Problems whose derivatives are known exactly.

Each returns a problem, a change of its arguments, and the change of x that follows.
"""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

LARGEST = 2000


def size(rng, least=2, most=LARGEST):
    return round(least * (most / least) ** rng.random())


def margins(rng, count):
    """Distances from a kink, from 1e-6 to 1."""
    return 10 ** rng.uniform(-6, 0, count)


def box_projection(rng):
    n = size(rng)
    v = rng.integers(0, 2, n) + rng.choice([-0.999, 0.999], n) * margins(rng, n)
    qp = gs.QuadraticProgram(np.ones(n), -v, np.ones((1, n)), None, 2 * n, 0, 1)
    dc, du = rng.standard_normal((2, n))
    return qp, {"c": dc, "upper": du}, np.select([v > 1, v > 0], [du, -dc])


def simplex_projection(rng):
    n = size(rng)
    inside, away = (rng.random(n) < rng.random()) | (np.arange(n) == 0), margins(rng, n)
    total, dc = away[inside].sum(), rng.standard_normal(n)
    v = np.where(inside, away, -away) + rng.standard_normal()
    qp = gs.QuadraticProgram(np.ones(n), -v, np.ones((1, n)), total, total)
    changes = {"c": dc, "row_lower": np.ones(1), "row_upper": np.ones(1)}
    return qp, changes, inside * (dc[inside].mean() - dc + 1 / inside.sum())


def lasso(rng):
    """In its weight, with a planted solution. The variables are w⁺, w⁻ and the residuals."""
    n = size(rng, 10, 800)
    m = min(n // 3 + 2, 60)
    k, X, residual = m // 3, rng.standard_normal((m, n)), rng.standard_normal(m)
    signs = rng.choice([-1.0, 1.0], n)
    slopes = signs * (1 - (np.arange(n) >= k) * margins(rng, n))
    X -= np.outer(residual, slopes + X.T @ residual) / (residual @ residual)
    b = X[:, :k] @ (signs[:k] * margins(rng, k)) - residual
    dw = np.pad(-np.linalg.solve(X[:, :k].T @ X[:, :k], signs[:k]), (0, n - k))
    weights = np.repeat([1.0, 0.0], [2 * n, m])
    A, lower = np.hstack([X, -X, -np.eye(m)]), np.where(weights, 0, -np.inf)
    qp = gs.QuadraticProgram(1 - weights, weights, A, b, b, lower)
    return qp, {"c": weights}, np.hstack([dw * (signs > 0), -dw * (signs < 0), X @ dw])


def chain(rng, n=None):
    """x₀ = b and xᵢ₊₁ = xᵢ, with each a little above its own bound."""
    n = n or size(rng)
    A, b = sp.eye_array(n) - sp.eye_array(n, k=-1), np.eye(1, n)[0]
    qp = gs.QuadraticProgram(np.ones(n), np.zeros(n), A, b, b, 1 - margins(rng, n))
    return qp, {"row_lower": b, "row_upper": b}, np.ones(n)


def ill_conditioned(rng, most_digits=6):
    """Blocks [[1, 1], [1, 1 + ε]] of equations. Powers of two keep all of the data exact."""
    count = size(rng, 1, LARGEST // 2)
    tiny = 2.0 ** -rng.integers(0, int(3.33 * most_digits) + 1, count)
    A = sp.block_diag([np.array([[1, 1], [1, 1 + e]]) for e in tiny], "csr")
    x, dx = rng.integers(-4, 5, (2, 2 * count)).astype(float)
    assert Fraction((A @ dx)[1]) == int(dx[0]) + (1 + Fraction(tiny[0])) * int(dx[1])
    qp = gs.QuadraticProgram(np.ones(2 * count), 0 * x, A, A @ x, A @ x, None)
    return qp, {"row_lower": A @ dx, "row_upper": A @ dx}, dx


def nearly_singular(rng):
    """Up to where float64 can no longer tell, so that a warning may take the answer's place."""
    return ill_conditioned(rng, rng.uniform(6, 11))


def vertex(rng):
    """An LP with a planted basis, in its right-hand side."""
    m = size(rng, 2, 300)
    B = sp.random_array((m, m), density=min(3 / m, 1), rng=rng) + 4 * sp.eye_array(m)
    A = sp.hstack([B, sp.random_array((m, 2 * m), density=min(3 / m, 1), rng=rng)], "csr")
    c = A.T @ rng.standard_normal(m) + np.pad(margins(rng, 2 * m), (m, 0))
    b, dx = B @ margins(rng, m), rng.standard_normal(m)
    changes = {"row_lower": B @ dx, "row_upper": B @ dx}
    return gs.LinearProgram(c, A, b, b), changes, np.pad(dx, (0, 2 * m))


WELL_POSED = box_projection, simplex_projection, lasso, chain, ill_conditioned, vertex
