"""Small problems that are solved again and again."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm


def packing(n, rng):
    """min cᵀx with Ax ≤ b and 0 ≤ x ≤ 1."""
    A = sp.random_array((n // 2, n), density=min(1, 10 / n), rng=rng).tocsr()
    return -rng.random(n), A, A @ np.full(n, 0.3)


def sides(b, rounds, rng):
    """Each within a fifth of b. In every third, one is negative, which no x can meet."""
    found = b * rng.uniform(0.8, 1.2, (rounds, len(b)))
    found[np.arange(1, rounds, 3), rng.integers(len(b), size=len(found[1::3]))] = -1
    return found


class Control(NamedTuple):
    """min ½xᵀQx with Ax = b and |x| ≤ reach, over the states and then the inputs of a horizon."""

    Q: sp.csc_matrix
    A: sp.csc_matrix
    reach: np.ndarray
    drift: np.ndarray
    noise: np.ndarray  # for each round

    def close_loop(self, solve):
        """`solve(b)` returns x and the objective, whose sum this returns."""
        b, states, total = np.zeros(self.A.shape[0]), len(self.drift), 0.0
        state = np.cos(np.arange(states))
        for noise in self.noise:
            b[:states] = self.drift @ state
            x, objective = solve(b)
            state, total = x[:states] + noise, total + objective
        return total


def masses(variables, rounds, rng):
    """A chain of four masses, shaken at random. Two forces hold it, and often saturate."""
    count, inputs, horizon = 4, 2, variables // 10
    flow = np.zeros((10, 10))
    flow[:count, count:8] = np.eye(count)
    flow[count:8, :count] = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    flow[count:8, 8:] = np.eye(count)[:, :inputs]
    drift, push = np.hsplit(expm(0.5 * flow)[:8], [8])
    dynamics = sp.eye_array(8 * horizon) - sp.kron(sp.eye_array(horizon, k=-1), drift, "csr")
    A = sp.csc_matrix(sp.hstack([dynamics, -sp.kron(sp.eye_array(horizon), push, "csr")]))
    A.eliminate_zeros()
    counts = [8 * horizon, inputs * horizon]
    Q = sp.csc_matrix(sp.diags_array(np.repeat([1, 0.1], counts)))
    return Control(Q, A, np.repeat([10, 0.5], counts), drift, rng.normal(0, 0.1, (rounds, 8)))
