"""The smooth problems of the benchmarks, the figures and the tests."""

import numpy as np
from scipy.special import expit

import gpusaddle as gs

PAPER_SADDLE = (0.29601027, 0.38575784)


def paper_2d(x0=0.6, y0=0.4):
    def bump(x, y):
        return np.exp(-((x - 0.5) ** 2) - (y - 0.75) ** 2) / 3

    def gradient(x, y):
        return y - 0.5 - 2 * (x - 0.5) * bump(x, y), x - 0.5 - 2 * (y - 0.75) * bump(x, y)

    return gs.Minimax(lambda x, y: (x - 0.5) * (y - 0.5) + bump(x, y), gradient, [x0], [y0])


def paper_lp(seed, rows=114, columns=117):
    rng = np.random.default_rng(seed)
    A, b, c = rng.random((rows, columns)), rng.random(rows), rng.random(columns)
    return gs.LinearProgram(c, A, b, None)


def bilinear(condition, curvature=0.0, n=100, seed=0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    A = U * np.geomspace(1, 1 / condition, n) @ V.T
    return gs.Minimax(
        lambda x, y: y @ A @ x + curvature * (x @ x - y @ y) / 2,
        lambda x, y: (A.T @ y + curvature * x, A @ x - curvature * y),
        *rng.standard_normal((2, n)),
    )


def logistic_and_quartic(n=100, seed=0):
    rng = np.random.default_rng(seed)
    D, A = rng.standard_normal((2 * n, n)) / np.sqrt(n), rng.standard_normal((n, n)) / np.sqrt(n)
    return gs.Minimax(
        lambda x, y: np.logaddexp(0, D @ x).sum() + y @ A @ x - (y**4).sum() / 4,
        lambda x, y: (D.T @ expit(D @ x) + A.T @ y, A @ x - y**3),
        *rng.standard_normal((2, n)),
    )


def robust_logistic(samples=500, features=30, seed=0):
    """The adversary reweights the samples, and pays for leaving the uniform weights."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((samples, features))
    D = -np.sign(X @ rng.standard_normal(features) + 2 * rng.standard_normal(samples))[:, None] * X
    price, ridge = 1.0, 1e-2

    def value(w, p):
        spread = price * np.sum((p - 1) ** 2) / 2
        return (p @ np.logaddexp(0, D @ w) - spread) / samples + ridge * w @ w / 2

    def gradient(w, p):
        losses = np.logaddexp(0, D @ w)
        return D.T @ (p * expit(D @ w)) / samples + ridge * w, (losses - price * (p - 1)) / samples

    return gs.Minimax(value, gradient, np.zeros(features), np.ones(samples))


def chain(n):
    """2n variables, coupled along a ring, with a non-linear term."""
    shift = np.cos(np.arange(n))
    return gs.Minimax(
        lambda x, y: np.sum(
            np.logaddexp(0, x) + (x * x - y * y) / 4 + y * (x - np.roll(x, 1) - shift)
        ),
        lambda x, y: (expit(x) + x / 2 + y - np.roll(y, -1), x - np.roll(x, 1) - shift - y / 2),
        np.zeros(n),
        np.zeros(n),
    )


SUITE = {
    "the paper's 2-D": paper_2d,
    "bilinear, condition 10": lambda: bilinear(10),
    "bilinear, condition 100": lambda: bilinear(100),
    "that plus curvature 0.01": lambda: bilinear(100, 0.01),
    "that plus curvature 1": lambda: bilinear(100, 1.0),
    "logistic and quartic": logistic_and_quartic,
    "robust logistic regression": robust_logistic,
}
