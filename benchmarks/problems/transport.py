"""Gradients of convex functions, which are the optimal maps of any source."""

import numpy as np
from scipy.special import softmax

CORNERS = np.array([[1, 0.3], [-0.6, 1], [0.2, -1.2]])

MAPS = {
    "affine": (2, lambda x: x @ [[2, 0.8], [0.8, 1]] + 3),
    "affine in 20 dimensions": (20, lambda x: x @ (np.eye(20) + 0.1)),
    "cubic": (1, lambda x: x + 0.3 * x**3),
    "saturating": (1, lambda x: 0.3 * x + 2 * np.tanh(2 * x)),
    "radial": (2, lambda x: x * (1 + 0.2 * np.square(x).sum(axis=1, keepdims=True))),
    "three clusters": (2, lambda x: 0.5 * x + 2 * softmax(2 * x @ CORNERS.T, axis=1) @ CORNERS),
    "separable in 5 dimensions": (5, lambda x: x + 2 * np.tanh(x)),
}


def circle(rng, n):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def relative_error(found, wanted):
    """The root mean square error, over the target's spread."""
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted - wanted.mean(axis=0)))


def in_many_dimensions(d):
    """Known maps that are nonlinear along every axis, along three oblique lines, and in a plane."""
    W = np.linalg.qr(np.random.default_rng(d).standard_normal((d, d)))[0][: min(d, 3)]
    return {
        "separable": lambda x: 0.3 * x + 2 * np.tanh(2 * x),
        "three ridges": lambda x: x + 3 * np.tanh(3 * x @ W.T) @ W,
        "clusters": lambda x: (
            0.5 * x + 2 * softmax(2 * x @ W[:2].T @ CORNERS.T, 1) @ CORNERS @ W[:2]
        ),
    }
