"""Each QP solver behind the signature of the LP solvers."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..harness.process import CORES, timed
from .lp import Answer, highs_model, ours


def piqp(qp, tol, limit):
    import piqp

    solver, A, equal = piqp.SparseSolver(), sp.csr_array(qp.A), qp.row_lower == qp.row_upper
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tol)
    P, E, G = map(sp.csc_matrix, (qp.Q, A[equal], A[~equal]))
    sides = qp.row_lower[~equal], qp.row_upper[~equal], qp.lower, qp.upper
    _, setting_up = timed(lambda: solver.setup(P, qp.c, E, qp.row_lower[equal], G, *sides))
    (_, seconds), found, y = timed(solver.solve), solver.result, np.zeros(len(equal))
    y[equal], y[~equal] = -found.y, found.z_l - found.z_u
    return Answer(True, setting_up + seconds, found.x, y)


def with_bounds_as_rows(qp):
    bounded = np.isfinite(qp.lower) | np.isfinite(qp.upper)
    A = sp.vstack([sp.csr_array(qp.A), sp.eye_array(len(qp.c), format="csr")[bounded]], "csr")
    return A, np.append(qp.row_lower, qp.lower[bounded]), np.append(qp.row_upper, qp.upper[bounded])


def clarabel(qp, tol, limit):
    import clarabel

    A, lower, upper = with_bounds_as_rows(qp)
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    M = sp.csc_matrix(sp.vstack([A[equal], -A[above], A[below]]))
    b, counts = (
        np.concatenate([lower[equal], -lower[above], upper[below]]),
        (equal.sum(), above.sum()),
    )
    cones = [clarabel.ZeroConeT(counts[0]), clarabel.NonnegativeConeT(len(b) - counts[0])]
    settings, P = clarabel.DefaultSettings(), sp.csc_matrix(sp.triu(qp.Q))
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, CORES
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    found, seconds = timed(lambda: clarabel.DefaultSolver(P, qp.c, M, b, cones, settings).solve())
    parts, y = np.split(np.array(found.z), np.cumsum(counts)), np.zeros(len(lower))
    y[equal], y[above] = -parts[0], parts[1]
    y[below] -= parts[2]
    return Answer(True, seconds, np.array(found.x), y[: qp.shape[0]])


def osqp(qp, tol, limit):
    import osqp

    (A, *sides), solver = with_bounds_as_rows(qp), osqp.OSQP()
    data = sp.csc_matrix(sp.triu(qp.Q)), qp.c, sp.csc_matrix(A), *sides
    options = {"eps_abs": tol, "eps_rel": tol, "time_limit": limit, "max_iter": 10**9}
    _, setting_up = timed(lambda: solver.setup(*data, verbose=False, polishing=True, **options))
    found, seconds = timed(lambda: solver.solve(raise_error=False))
    return Answer(
        True, setting_up + seconds, found.x.astype(float), -found.y[: qp.shape[0]].astype(float)
    )


def highs(qp, tol, limit):
    solver, Q = highs_model(qp), sp.csc_array(sp.tril(qp.Q))
    solver.passHessian(len(qp.c), Q.nnz, 1, Q.indptr, Q.indices, Q.data)
    for name, value in {"time_limit": float(limit), "threads": CORES, "kkt_tolerance": tol}.items():
        solver.setOptionValue(name, value)
    (_, seconds), found = timed(solver.run), solver.getSolution()
    return Answer(found.value_valid, seconds, np.array(found.col_value), np.array(found.row_dual))


def checked_and_solved(qp, tol, limit):
    """Our time includes the test of convexity, which a new problem goes through."""
    qp, checking = timed(partial(qp.replace, Q=qp.Q))
    answer = ours(qp, tol, limit)
    return answer._replace(seconds=answer.seconds + checking)


SOLVERS = {
    "gpusaddle": checked_and_solved,
    "PIQP": piqp,
    "Clarabel": clarabel,
    "OSQP": osqp,
    "HiGHS": highs,
}
USUAL = "PIQP", "Clarabel", "OSQP", "HiGHS"
