"""Distributionally robust regression on the diabetes data that ships with scikit-learn.

The data is that of Efron, Hastie, Johnstone and Tibshirani. An adversary reweights the 442
patients, and pays for leaving equal weights.
"""

import numpy as np
from sklearn.datasets import load_diabetes

import gpusaddle as gs

X, target = load_diabetes(return_X_y=True)
X = np.column_stack([X / X.std(axis=0), np.ones(len(X))])
target, n = (target - target.mean()) / target.std(), len(X)
PRICE = 0.3  # of the χ² divergence


def losses(w):
    return (X @ w - target) ** 2 / 2


# The weights are p/n, which keeps p about as large as w.
def value(w, p):
    return p @ losses(w) / n - PRICE * np.mean((p - 1) ** 2) / 2


def gradient(w, p):
    return X.T @ (p * (X @ w - target)) / n, (losses(w) - PRICE * (p - 1)) / n


problem = gs.Minimax(value, gradient, np.zeros(X.shape[1]), np.ones(n), y_in=gs.Simplex(n))

if __name__ == "__main__":
    result, plain = gs.solve(problem), np.linalg.lstsq(X, target)[0]
    print(f"{result.status}: the heaviest patient counts {result.y.max():.1f} times")
    for name, w in (("least squares", plain), ("robust", result.x)):
        print(f"{name}: mean loss {losses(w).mean():.3f}, worst {losses(w).max():.3f}")
