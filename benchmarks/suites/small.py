"""Small problems, and loops of re-solves, beside each peer's own way to them. Building is timed."""

import math
import time
from functools import partial

import numpy as np
import psutil
import scipy.sparse as sp

import gpusaddle as gs

from ..harness.process import best_time, isolated, settle
from ..harness.tables import beside_peers, figure, grouped
from ..problems import loops

LIMIT, ROUNDS, UPDATES = 60.0, 200, 100_000
OURS, MEMORY = "gpusaddle", "memory over many updates"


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


def our_loop(data, change, items, solves=True):
    """The sum of the optima, so that every round's status and objective are compared."""
    solver, total = gs.Solver(our_lp(*data)), 0.0
    solver.solve()
    for item in items:
        change(solver, item)
        if solves and (result := solver.solve()).status == "optimal":
            total += result.objective
    return total or solver.problem.shape[0]


def highs_loop(data, change, items, solves=True):
    from highspy import HighsModelStatus

    solver, total = highs_lp(*data), 0.0
    for item in items:
        change(solver, item)
        if not solves:
            continue
        solver.run()
        if solver.getModelStatus() == HighsModelStatus.kOptimal:
            total += solver.getObjectiveValue()
    return total or solver.getNumRow()


def our_control(plant, warm=True):
    qp = gs.QuadraticProgram(plant.Q, 0 * plant.reach, plant.A, 0, 0, -plant.reach, plant.reach)
    solver = gs.Solver(qp)

    def solve(b):
        if warm:
            solver.update(row_lower=b, row_upper=b)
        result = solver.solve() if warm else gs.solve(qp.replace(row_lower=b, row_upper=b))
        return result.x, result.objective

    return plant.close_loop(solve)


def piqp_control(plant):
    import piqp

    solver, sides = piqp.SparseSolver(), np.zeros(plant.A.shape[0])
    bounds = {"x_l": -plant.reach, "x_u": plant.reach}
    solver.setup(plant.Q, 0 * plant.reach, plant.A, sides, **bounds)

    def solve(b):
        solver.update(b=b)
        solver.solve()
        return solver.result.x, solver.result.info.primal_obj

    return plant.close_loop(solve)


def changes(data, rng):
    """For each loop: its items, and how each of the two solvers takes one."""
    (m, n), b = data[1].shape, data[2]
    items, rows, columns = rng.random((ROUNDS, n)), *map(np.int32, map(np.arange, (m, n)))
    no_bounds = np.full(m, -np.inf)
    return {
        "added cuts": (
            items,
            lambda solver, a: solver.add_rows(a, None, 12),
            lambda solver, a: solver.addRow(-np.inf, 12, n, columns, a),
        ),
        "added columns": (
            items[:, :m].copy(),
            lambda solver, a: solver.add_columns(-9, a, 0, 1),
            lambda solver, a: solver.addCol(-9, 0, 1, m, rows, a),
        ),
        "changed costs": (
            -items,
            lambda solver, c: solver.update(c=c),
            lambda solver, c: solver.changeColsCost(n, columns, c),
        ),
        "changed sides, a third infeasible": (
            loops.sides(b, ROUNDS, rng),
            lambda solver, b: solver.update(row_upper=b),
            lambda solver, b: solver.changeRowsBounds(m, rows, no_bounds, b),
        ),
    }


def contests():
    """Each with what each solver runs."""
    rng = np.random.default_rng(0)
    for n in (10, 100):
        data = loops.packing(n, rng)
        Q = sp.csr_array(data[1].T @ data[1] + sp.eye_array(n))
        yield f"an LP of {n} variables", {
            OURS: lambda data=data: gs.solve(our_lp(*data)).objective,
            "highspy": lambda data=data: highs_lp(*data).getObjectiveValue(),
        }  # fmt: skip
        yield f"a QP of {n} variables", {
            OURS: partial(our_qp, Q, *data), "OSQP": partial(by_osqp, Q, *data)
        }  # fmt: skip
    for name, (items, ours, theirs) in (edits := changes(data, rng)).items():
        yield f"{ROUNDS} rounds of {name}", {
            OURS: partial(our_loop, data, ours, items),
            "highspy": partial(highs_loop, data, theirs, items),
        }  # fmt: skip
    for n in (50, 500):
        plant = loops.masses(n, ROUNDS, rng)
        yield f"{ROUNDS} rounds of control, {n} variables", {
            OURS: partial(our_control, plant),
            "PIQP": partial(piqp_control, plant),
            "gpusaddle, cold": partial(our_control, plant, warm=False),
        }  # fmt: skip
    _, ours, theirs = edits["added cuts"]
    for count in (500, 5000):
        items = rng.random((count, data[1].shape[1]))
        yield f"{count:,} rows, added one at a time", {
            OURS: partial(our_loop, data, ours, items, solves=False),
            "highspy": partial(highs_loop, data, theirs, items, solves=False),
        }  # fmt: skip


def _measure(started, run, repeats):
    objective = run()
    settle()
    started()
    return {"objective": objective, "seconds": best_time(run, repeats)}


def _memory(started):
    """Resident bytes after a tenth of the updates, and after all. Each is followed by a solve."""
    rng = np.random.default_rng(0)
    c, A, b = loops.packing(20, rng)
    solver, sizes, solved = gs.Solver(our_lp(c, A, b)), [], True
    started()
    began = time.perf_counter()
    for k in range(1, UPDATES + 1):
        solver.update(c=c * rng.uniform(0.9, 1.1, len(c)))
        if k % 10 == 0:
            solver.add_rows(rng.random(len(c)), None, 3)
        if k % 50 == 0:
            solver.remove(rows=range(-5, 0))
        solved &= solver.solve().status == "optimal"
        if k in (UPDATES // 10, UPDATES):
            sizes.append(psutil.Process().memory_info().rss)
    return {"solved": solved, "seconds": time.perf_counter() - began, "sizes": sizes}


def rows(options):
    for name, runs in options.problems(dict(contests()) | {MEMORY: {}}).items():
        facts, repeats = {"problem": name, "limit": options.limit}, 7 if name[0].isdigit() else 30
        if name == MEMORY:
            yield facts | {"solver": OURS, "solved": False} | isolated(_memory, limit=options.limit)
        found = {
            k: isolated(_measure, run, repeats, limit=options.limit) for k, run in runs.items()
        }
        values = [run["objective"] for run in found.values() if "objective" in run]
        agree = all(math.isclose(values[0], value, rel_tol=1e-6) for value in values)
        for solver, run in found.items():
            yield facts | {"solver": solver, "solved": agree and "objective" in run} | run


def ratios(rows):
    """The first peer of each contest that solves, and our time over that peer's."""
    contests = (
        own for name, own in grouped(rows, "problem").items() if "one at a time" not in name
    )
    return [
        (own[1]["solver"], own[0]["seconds"] / own[1]["seconds"]) for own in contests if own[1:]
    ]


def table(rows):
    timed = [row for row in rows if row["problem"] != MEMORY]
    text = beside_peers(timed, "Work; milliseconds", 1e-3)
    for row in (row for row in rows if row["problem"] == MEMORY and row["solved"]):
        early, late = (figure(size / 1e6) for size in row["sizes"])
        counts = f"{UPDATES // 10:,} updates and solves: {early} MB; after {UPDATES:,}: {late} MB"
        text += f"\n| memory | after {counts} | |"
    return text
