"""Small LPs for the tests, and the independent verdicts on them."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import splu

import gpusaddle as gs
from benchmarks.harness.judge import descent_error, errors, farkas_error
from benchmarks.peers.lp import highs_model

METHODS = ("auto", "barrier", "split", "implicit", "quasi-newton")
KINDS = ("plain", "degenerate", "rank-deficient", "badly scaled", "infeasible", "unbounded", "any")


def _bounds(rng, point, tight):
    """Around a point: one-sided, two-sided, equal or absent."""
    below, above = rng.integers(0, 4, (2, len(point))) * (rng.random((2, len(point))) > tight)
    kind = rng.choice(5, len(point), p=[0.35, 0.2, 0.2, 0.15, 0.1])
    lower = np.where(kind == 3, point, np.where(np.isin(kind, (0, 2)), point - below, -np.inf))
    upper = np.where(kind == 3, point, np.where(np.isin(kind, (1, 2)), point + above, np.inf))
    return lower, upper


def _multipliers(rng, lower, upper):
    up, down = rng.integers(0, 4, (2, len(lower)))
    return up * np.isfinite(lower) - down * np.isfinite(upper)


def draw(seed, kind, largest=9):
    """Whole numbers make ties common, and keep the status far from any tolerance."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m, n = rng.integers(1, largest, 2)
    A = rng.integers(-4, 5, (m, n)) * (
        rng.random((m, n)) < rng.uniform(0.3, 1) * min(1, 9 / largest)
    )
    if kind == "rank-deficient":
        A = np.vstack([A, 2 * A[0], A[0] - A[-1]])
        A = np.column_stack([A, -3 * A[:, 0], A[:, -1]])
    x, tight = rng.integers(-3, 4, A.shape[1]), 0.8 if kind == "degenerate" else 0.2
    (lower, upper), (row_lower, row_upper) = _bounds(rng, x, tight), _bounds(rng, A @ x, tight)
    c = A.T @ _multipliers(rng, row_lower, row_upper) + _multipliers(rng, lower, upper)
    if kind == "infeasible":
        extra = rng.integers(-2, 3, (2, len(x)))
        A, row_upper = (
            np.vstack([A, extra, extra.sum(axis=0)]),
            np.append(row_upper, [*extra @ x, np.inf]),
        )
        row_lower = np.append(row_lower, [-np.inf, -np.inf, (extra @ x).sum() + 1])
    if kind == "unbounded":
        ray = rng.integers(1, 3, len(x))
        A, c = np.column_stack([A, -A @ ray]), np.append(c, -c @ ray - 1)
        lower, upper = np.append(lower, 0), np.full(len(x) + 1, np.inf)
    if kind == "any":
        c, shift = rng.integers(-3, 4, len(x)), rng.integers(-2, 3, len(A))
        row_lower, row_upper = row_lower + shift, row_upper + shift
    rows, columns = (
        2.0 ** rng.integers(-10, 11, k) if kind == "badly scaled" else np.ones(k) for k in A.shape
    )
    sign = rng.choice([-1, 1])
    return gs.LinearProgram(
        sign * c * columns,
        sp.csr_array(rows[:, None] * A * columns),
        row_lower * rows,
        row_upper * rows,
        lower / columns,
        upper / columns,
        maximize=bool(sign < 0),
        offset=float(rng.integers(-5, 6)),
    )


def reference(lp):
    """The status and the objective, from SciPy's HiGHS."""
    sign = -1 if lp.maximize else 1
    limits = {
        "constraints": LinearConstraint(lp.A, lp.row_lower, lp.row_upper),
        "bounds": Bounds(lp.lower, lp.upper),
    }
    if (found := milp(sign * lp.c, **limits)).status == 0:
        return "optimal", sign * found.fun + lp.offset
    return ("unbounded" if milp(0 * lp.c, **limits).status == 0 else "infeasible"), None


def assert_proved(lp, result, status, objective=None, tol=1e-8):
    """The result has this status, and its vectors prove it to the independent judge."""
    assert result.status == status, result.message
    if status == "optimal":
        assert max(errors(lp, result.x, result.y)) <= tol
        gradient = lp.c + lp.Q @ result.x if hasattr(lp, "Q") else lp.c
        np.testing.assert_allclose(
            result.reduced_costs, gradient - lp.A.T @ result.y, atol=1e-9, rtol=1e-9
        )
        if objective is not None:
            assert abs(result.objective - objective) <= 100 * tol * (1 + abs(objective))
    elif status == "infeasible":
        assert farkas_error(lp, result.ray) <= 1e-8
    else:
        assert descent_error(lp, result.ray) <= 1e-8
        assert errors(lp, result.x, result.y)[0] <= tol


def assert_vertex(lp, result):
    """Optimal, on a regular basis, with every other column exactly on its bound."""
    assert_proved(lp, result, "optimal")
    columns, rows, m = result.basis.columns, result.basis.rows, lp.shape[0]
    for place, values in (("lower", lp.lower), ("upper", lp.upper), ("free", 0 * lp.c)):
        assert (result.x == values)[columns == place].all()
    assert np.isinf([lp.lower, lp.upper])[:, columns == "free"].all()
    terms, activity = 1 + abs(lp.A) @ abs(result.x), lp.A @ result.x
    for place, bounds in (("lower", lp.row_lower), ("upper", lp.row_upper)):
        assert (abs(activity - bounds) <= 1e-9 * terms)[rows == place].all()
    assert not result.y[rows == "basic"].any()
    B = sp.hstack([sp.csc_array(lp.A), sp.eye_array(m)], "csc")[
        :, np.append(columns, rows) == "basic"
    ]
    assert B.shape == (m, m)
    assert not m or abs(splu(B).solve(B @ np.ones(m)) - 1).max() < 1e-3


def pivots_of_highs(lp, basis):
    from highspy import HighsBasis, HighsModelStatus
    from highspy import HighsBasisStatus as Place

    names = {
        "basic": Place.kBasic,
        "lower": Place.kLower,
        "upper": Place.kUpper,
        "free": Place.kZero,
    }
    solver, theirs = highs_model(lp), HighsBasis()
    theirs.col_status, theirs.row_status = (
        [*map(names.get, p)] for p in (basis.columns, basis.rows)
    )
    solver.setBasis(theirs)
    solver.run()
    assert solver.getModelStatus() == HighsModelStatus.kOptimal
    return solver.getInfo().simplex_iteration_count
