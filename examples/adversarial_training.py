"""Logistic regression against perturbations in a box, on scikit-learn's breast cancer data.

The data is that of Wolberg, Street and Mangasarian. An adversary moves every measurement of every
tumour by up to a tenth of its standard deviation, and pays for the squared distance.
"""

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

import gpusaddle as gs

X, benign = load_breast_cancer(return_X_y=True)
X, signs = (X - X.mean(axis=0)) / X.std(axis=0), 2.0 * benign - 1
RADIUS, PRICE, RIDGE = 0.1, 1.0, 1e-2


def margins(w, shifts):
    return signs * ((X + shifts.reshape(X.shape)) @ w)


def value(w, shifts):
    losses = np.logaddexp(0, -margins(w, shifts))
    return losses.mean() + RIDGE * (w @ w) / 2 - PRICE * (shifts @ shifts) / (2 * len(X))


def gradient(w, shifts):
    slopes = -signs * expit(-margins(w, shifts)) / len(X)
    in_shifts = np.outer(slopes, w).ravel() - PRICE * shifts / len(X)
    return slopes @ (X + shifts.reshape(X.shape)) + RIDGE * w, in_shifts


start = np.zeros(X.shape[1]), np.zeros(X.size)
problem = gs.Minimax(value, gradient, *start, y_in=gs.Box(-RADIUS, RADIUS))

if __name__ == "__main__":
    result = gs.solve(problem)
    clean, reach = margins(result.x, start[1]), RADIUS * np.abs(result.x).sum()
    print(f"{result.status}: {np.mean(clean > 0):.1%} are classified rightly,")
    print(f"and {np.mean(clean > reach):.1%} under any perturbation in the box")
