"""Small problems, and loops of re-solves, beside highspy and OSQP. Building is timed."""

import math

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

from ..harness.process import best_time, isolated
from ..harness.tables import beside_peers

LIMIT, ROUNDS = 30.0, 200


def packing(n, rng):
    """min cᵀx with Ax ≤ b and 0 ≤ x ≤ 1."""
    A = sp.random_array((n // 2, n), density=min(1, 10 / n), rng=rng).tocsr()
    return -rng.random(n), A, A @ np.full(n, 0.3)


def our_lp(c, A, b):
    return gs.LinearProgram(c, A, None, b, 0, 1)


def our_qp(Q, c, A, b):
    return gs.solve(gs.QuadraticProgram(Q, c, A, None, b, 0, 1)).objective


def highs_lp(c, A, b):
    from highspy import Highs, HighsLp

    solver, model, (m, n), columns = Highs(), HighsLp(), A.shape, A.tocsc()
    solver.setOptionValue("output_flag", False)
    model.num_row_, model.num_col_, model.col_cost_ = m, n, c
    model.col_lower_, model.col_upper_ = np.zeros(n), np.ones(n)
    model.row_lower_, model.row_upper_ = np.full(m, -np.inf), b
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = columns.indptr, columns.indices, columns.data
    solver.passModel(model)
    solver.run()
    return solver


def by_osqp(Q, c, A, b):
    import osqp

    n, solver = len(c), osqp.OSQP()
    sides = np.append(np.full(len(b), -np.inf), np.zeros(n)), np.append(b, np.ones(n))
    rows = sp.csc_matrix(sp.vstack([A, sp.eye_array(n)]))
    solver.setup(sp.csc_matrix(Q), c, rows, *sides, eps_abs=1e-8, eps_rel=1e-8, verbose=False)
    return solver.solve(raise_error=True).info.obj_val


def our_loop(data, change, items):
    result = gs.solve(lp := our_lp(*data))
    for item in items:
        result = gs.solve(lp := change(lp, item), start=result)
    return result.objective


def highs_loop(data, change, items):
    solver = highs_lp(*data)
    for item in items:
        change(solver, item)
        solver.run()
    return solver.getObjectiveValue()


def contests():
    rng = np.random.default_rng(0)
    for n in (10, 100):
        data = packing(n, rng)
        Q = sp.csr_array(data[1].T @ data[1] + sp.eye_array(n))
        yield (
            f"an LP of {n} variables", "highspy",
            lambda data=data: gs.solve(our_lp(*data)).objective,
            lambda data=data: highs_lp(*data).getObjectiveValue(),
        )  # fmt: skip
        yield (
            f"a QP of {n} variables", "OSQP",
            lambda d=data, Q=Q: our_qp(Q, *d),
            lambda d=data, Q=Q: by_osqp(Q, *d),
        )  # fmt: skip
    (m, n), items = data[1].shape, rng.random((ROUNDS, data[1].shape[1]))
    loops = {
        "added cuts": (
            lambda lp, a: lp.with_rows(a, None, 12),
            lambda solver, a: solver.addRow(-np.inf, 12, n, np.arange(n), a),
        ),
        "added columns": (
            lambda lp, a: lp.with_columns(-9, a[:m], 0, 1),
            lambda solver, a: solver.addCol(-9, 0, 1, m, np.arange(m), a[:m]),
        ),
        "changed costs": (
            lambda lp, a: lp.replace(c=-a),
            lambda solver, a: solver.changeColsCost(n, np.arange(n), -a),
        ),
    }
    for name, (ours, theirs) in loops.items():
        yield (
            f"{ROUNDS} rounds of {name}", "highspy",
            lambda change=ours: our_loop(data, change, items),
            lambda change=theirs: highs_loop(data, change, items),
        )  # fmt: skip


def _measure(started, run, repeats):
    objective = run()
    started()
    return {"objective": objective, "seconds": best_time(run, repeats)}


def rows(options):
    for name, (peer, *runs) in options.problems({c[0]: c[1:] for c in contests()}).items():
        repeats = 3 if "rounds" in name else 30
        found = [isolated(_measure, run, repeats, limit=options.limit) for run in runs]
        values = [run["objective"] for run in found if "objective" in run]
        for solver, run in zip(("gpusaddle", peer), found, strict=True):
            solved = "objective" in run and math.isclose(values[0], values[-1], rel_tol=1e-6)
            yield {
                "problem": name,
                "solver": solver,
                "limit": options.limit,
                "solved": solved,
            } | run


def table(rows):
    return beside_peers(rows, "Work; milliseconds", 1e-3)
