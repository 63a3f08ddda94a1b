"""Small problems whose numbers a model learns."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs


def programs(count=2000, n=40, m=20):
    """min ½xᵀQx + cᵀx with Gx ≤ h; every member has its own of each."""
    rng = np.random.default_rng(0)
    F, G = rng.standard_normal((count, n, n)), rng.standard_normal((count, m, n))
    Q = F @ F.mT / n + 0.1 * np.eye(n)
    return Q, rng.standard_normal((count, n)), G, rng.random((count, m))


def shortest_paths(side):
    """Across a square grid, from corner to corner, by steps to the right and down."""
    nodes = np.arange(side * side).reshape(side, side)
    tails = np.append(nodes[:, :-1], nodes[:-1])
    heads = np.append(nodes[:, 1:], nodes[1:])
    identity = sp.eye_array(side * side, format="csc")
    supplies = np.eye(1, side * side)[0] - np.eye(1, side * side, side * side - 1)[0]
    A = sp.csr_array(identity[:, tails] - identity[:, heads])
    return gs.LinearProgram(np.ones(len(tails)), A, supplies, supplies)
