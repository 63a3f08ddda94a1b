"""A checker of LPs and QPs that shares no code with gpusaddle, for benchmarks and tests."""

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


def errors(lp, x, y):
    """The three relative errors, then the worst row and the worst column over 100."""
    sign, A = -1.0 if lp.maximize else 1.0, sp.csr_array(lp.A)
    c, y, offset = sign * lp.c, sign * np.asarray(y), sign * lp.offset
    Q = getattr(lp, "Q", sp.csr_array((len(c), len(c))))
    bend = sign * (Q @ x)
    activity, reduced = A @ x, c + bend - A.T @ y
    nearest = np.clip(activity, lp.row_lower, lp.row_upper)
    rows, columns = abs(activity - nearest), abs(x - np.clip(x, lp.lower, lp.upper))
    rows[rows <= ROUNDING * (abs(A) @ abs(x))] = 0
    row_value, wrong_y = _support(y, lp.row_lower, lp.row_upper)
    column_value, wrong = _support(reduced, lp.lower, lp.upper)
    primal, dual = (c + bend / 2) @ x + offset, row_value + column_value - bend @ x / 2 + offset
    b = np.maximum(abs(_finite(lp.row_lower)), abs(_finite(lp.row_upper)))
    return (
        np.linalg.norm(np.append(rows, columns)) / (1 + np.linalg.norm(b)),
        np.linalg.norm(np.append(wrong_y, wrong)) / (1 + max(map(np.linalg.norm, (c, bend)))),
        abs(primal - dual) / (1 + abs(primal) + abs(dual)),
        np.max(rows / (1 + abs(nearest) + abs(A) @ abs(x)), initial=0) / 100,
        np.max(wrong / (1 + abs(c) + abs(A).T @ abs(y) + abs(Q) @ abs(x)), initial=0) / 100,
    )


def farkas_error(lp, ray):
    """The violation for each unit of gain; infinite if the ray gains nothing."""
    row_value, wrong_y = _support(ray, lp.row_lower, lp.row_upper)
    column_value, wrong = _support(-(lp.A.T @ ray), lp.lower, lp.upper)
    gain = row_value + column_value
    return np.linalg.norm(np.append(wrong_y, wrong)) / gain if gain > 0 else np.inf


def descent_error(lp, ray):
    """The same for a direction of endless improvement."""
    gain = (1.0 if lp.maximize else -1.0) * (lp.c @ ray)
    moves = np.append(lp.A @ ray, ray)
    lower, upper = np.append(lp.row_lower, lp.lower), np.append(lp.row_upper, lp.upper)
    wrong = np.minimum(moves, 0) * np.isfinite(lower) + np.maximum(moves, 0) * np.isfinite(upper)
    wrong = np.append(wrong, lp.Q @ ray) if hasattr(lp, "Q") else wrong
    return np.linalg.norm(wrong) / gain if gain > 0 else np.inf
