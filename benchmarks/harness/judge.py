"""A checker that shares no code with gpusaddle, for benchmarks and tests.

It takes LPs, QPs and cone programs. For those, y and a Farkas ray end with the cones' multipliers.
"""

import numpy as np
import scipy.sparse as sp

ROUNDING = 4 * np.finfo(float).eps  # of its terms: what a row cannot help missing by


def _finite(values):
    return np.where(np.isfinite(values), values, 0.0)


def _support(multipliers, lower, upper):
    """min of multipliersᵀv over the box, leaving out the infinite terms; and the sizes of those."""
    plus, minus = np.maximum(multipliers, 0), np.maximum(-multipliers, 0)
    value = plus @ _finite(lower) - minus @ _finite(upper)
    return value, plus * np.isinf(lower) + minus * np.isinf(upper)


def cone_sizes(lp):
    """And whether each is rotated."""
    cones = getattr(lp, "cones", ())
    kinds = np.reshape([(cone.size, type(cone).__name__ == "Rotated") for cone in cones], (-1, 2))
    return kinds.repeat([cone.count for cone in cones], axis=0).astype(int).T


def turning(lp):
    """The orthogonal, symmetric matrix that makes its rotated cones plain ones."""
    sizes, rotated = cone_sizes(lp)
    first, diagonal = (sizes.cumsum() - sizes)[rotated == 1], np.ones(sizes.sum())
    diagonal[first], diagonal[first + 1] = 0.5**0.5, -(0.5**0.5)
    beside = sp.csr_array((diagonal[first], (first, first + 1)), shape=(len(diagonal),) * 2)
    return sp.csr_array(beside + beside.T + sp.diags_array(diagonal))


def _norms(lp, v):
    """Of its part in each cone."""
    sizes = cone_sizes(lp)[0]
    return np.sqrt(np.bincount(np.arange(len(sizes)).repeat(sizes), v**2, len(sizes)))


def distances(lp, v):
    """From each cone: the norm of the negative eigenvalues of v's part in it."""
    v, sizes = turning(lp) @ v, cone_sizes(lp)[0]
    heads = v[sizes.cumsum() - sizes]
    v[sizes.cumsum() - sizes] = 0
    eigenvalues = heads + np.outer([1, -1], _norms(lp, v))
    return np.linalg.norm(np.minimum(eigenvalues, 0), axis=0) / 2**0.5


def _cones(lp):
    return sp.csr_array(getattr(lp, "G", (0, len(lp.c)))), getattr(lp, "h", np.zeros(0))


def errors(lp, x, y):
    """The three relative errors, then the worst row or cone and the worst column over 100."""
    sign, A, (G, h) = -1.0 if lp.maximize else 1.0, sp.csr_array(lp.A), _cones(lp)
    c, (y, z), offset = sign * lp.c, np.split(sign * np.asarray(y), A.shape[:1]), sign * lp.offset
    Q = getattr(lp, "Q", sp.csr_array((len(c), len(c))))
    bend = sign * (Q @ x)
    activity, reduced = A @ x, c + bend - A.T @ y - G.T @ z
    nearest = np.clip(activity, lp.row_lower, lp.row_upper)
    rows, columns = abs(activity - nearest), abs(x - np.clip(x, lp.lower, lp.upper))
    rows = np.append(rows, distances(lp, G @ x + h))
    terms = np.append(abs(A) @ abs(x), _norms(lp, abs(G) @ abs(x)))
    rows[rows <= ROUNDING * terms] = 0
    row_value, wrong_y = _support(y, lp.row_lower, lp.row_upper)
    column_value, wrong = _support(reduced, lp.lower, lp.upper)
    primal = (c + bend / 2) @ x + offset
    dual = row_value + column_value - h @ z - bend @ x / 2 + offset
    b = np.append(np.maximum(abs(_finite(lp.row_lower)), abs(_finite(lp.row_upper))), h)
    all_wrong = np.concatenate([wrong_y, wrong, distances(lp, z)])
    column_terms = abs(c) + abs(A).T @ abs(y) + abs(G).T @ abs(z) + abs(Q) @ abs(x)
    return (
        np.linalg.norm(np.append(rows, columns)) / (1 + np.linalg.norm(b)),
        np.linalg.norm(all_wrong) / (1 + max(map(np.linalg.norm, (c, bend)))),
        abs(primal - dual) / (1 + abs(primal) + abs(dual)),
        np.max(rows / (1 + np.append(abs(nearest), _norms(lp, h)) + terms), initial=0) / 100,
        np.max(wrong / (1 + column_terms), initial=0) / 100,
    )


def farkas_error(lp, ray):
    """The violation for each unit of gain; infinite if the ray gains nothing."""
    (G, h), (y, z) = _cones(lp), np.split(ray, lp.shape[:1])
    row_value, wrong_y = _support(y, lp.row_lower, lp.row_upper)
    column_value, wrong = _support(-(lp.A.T @ y) - G.T @ z, lp.lower, lp.upper)
    gain, wrong = row_value + column_value - h @ z, [wrong_y, wrong, distances(lp, z)]
    return np.linalg.norm(np.concatenate(wrong)) / gain if gain > 0 else np.inf


def descent_error(lp, ray):
    """The same for a direction of endless improvement."""
    gain = (1.0 if lp.maximize else -1.0) * (lp.c @ ray)
    moves = np.append(lp.A @ ray, ray)
    lower, upper = np.append(lp.row_lower, lp.lower), np.append(lp.row_upper, lp.upper)
    wrong = np.minimum(moves, 0) * np.isfinite(lower) + np.maximum(moves, 0) * np.isfinite(upper)
    wrong = np.append(wrong, distances(lp, _cones(lp)[0] @ ray))
    wrong = np.append(wrong, lp.Q @ ray) if hasattr(lp, "Q") else wrong
    return np.linalg.norm(wrong) / gain if gain > 0 else np.inf
