"""Explicit methods for comparison. Each calls `field`, which ends the run by raising."""

import numpy as np
from scipy.optimize import root


def descent_ascent(field, z, eta):
    while True:
        z = z - eta * field(z)


def extragradient(field, z, eta=1.0):
    """With the usual backtracking on η‖F(w) − F(z)‖ ≤ 0.9‖w − z‖, and η allowed to grow again."""
    while True:
        here = field(z)
        while True:
            there = field(z - eta * here)
            if np.linalg.norm(there - here) <= 0.9 * np.linalg.norm(here):
                break
            eta *= 0.7
        z, eta = z - eta * there, 1.02 * eta


def scipy_root(method):
    return lambda field, z: root(
        field, z, method=method, options={"fatol": 1e-300, "maxiter": 10**6}
    )


BASELINES = {
    "descent-ascent": lambda field, z: descent_ascent(field, z, 0.1),
    "extragradient": extragradient,
    "root, krylov": scipy_root("krylov"),
    "root, anderson": scipy_root("anderson"),
}
