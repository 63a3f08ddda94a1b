"""Small problems, and loops of re-solves, beside highspy and OSQP. Building is timed."""

import numpy as np
import osqp
import scipy.sparse as sp
from harness import best_time, print_header, print_row
from highspy import Highs, HighsLp

import gpusaddle as gs

ROUNDS = 200


def packing(n, rng):
    """min cᵀx with Ax ≤ b and 0 ≤ x ≤ 1."""
    A = sp.random_array((n // 2, n), density=min(1, 10 / n), rng=rng).tocsr()
    return -rng.random(n), A, A @ np.full(n, 0.3)


def our_lp(c, A, b):
    return gs.LinearProgram(c, A, None, b, 0, 1)


def our_qp(Q, c, A, b):
    return gs.solve(gs.QuadraticProgram(Q, c, A, None, b, 0, 1)).objective


def highs_lp(c, A, b):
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


def main():
    print_header("Work", "gpusaddle, ms", "Peer", "Its ms", "Ours over its")
    for name, peer, *runs in contests():
        assert np.isclose(*(run() for run in runs), rtol=1e-6), name
        ours, theirs = (best_time(run, 3 if "rounds" in name else 30) for run in runs)
        print_row(name, f"{1e3 * ours:.2f}", peer, f"{1e3 * theirs:.2f}", f"{ours / theirs:.1f}")


if __name__ == "__main__":
    main()
