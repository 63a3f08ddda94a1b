"""`minimize` beside SciPy's SLSQP, on the CUTEst problems that the package optiprofiler ships.

Both get first derivatives. An answer counts if it is feasible, and either stationary by a
least-squares test of our own here, or as low as the other solver's.
"""

import csv
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize

import gpusaddle as gs

from ..harness.process import isolated
from ..harness.tables import bold, geometric_mean, grouped

LIMIT = 2.0
LARGEST, EVERY = 100, 6  # variables or constraints; and one problem in this many
SOLVERS = {
    "gpusaddle": gs.minimize,
    "SLSQP": lambda **given: scipy.optimize.minimize(
        method="SLSQP", options={"maxiter": 3000, "ftol": 1e-9}, **given
    ),
}
FEASIBLE, STATIONARY, AS_LOW = 1e-6, 1e-4, 1e-6


def names(largest):
    from optiprofiler.problem_libs import s2mpj

    with (Path(s2mpj.__file__).parent / "probinfo_python.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] in tuple("bln")]
    small = (row for row in rows if max(int(row["dim"]), int(row["mcon"])) <= largest)
    return [row["problem_name"] for row in small if row["isfeasibility"] == "0"]


def constraints(p):
    """Each kind, function and Jacobian, with inequalities as function(x) ≥ 0."""
    every = (
        (p.m_linear_eq, "eq", lambda x: p.aeq @ x - p.beq, lambda x: p.aeq),
        (p.m_linear_ub, "ineq", lambda x: p.bub - p.aub @ x, lambda x: -p.aub),
        (p.m_nonlinear_eq, "eq", p.ceq, p.jceq),
        (p.m_nonlinear_ub, "ineq", lambda x: -p.cub(x), lambda x: -p.jcub(x)),
    )
    return [{"type": kind, "fun": fun, "jac": jac} for count, kind, fun, jac in every if count]


def judge(p, x):
    identity, gradient = np.eye(len(x)), p.grad(x)
    parts = [("ineq", x - p.xl, identity), ("ineq", p.xu - x, -identity)]
    parts += [(c["type"], c["fun"](x), c["jac"](x)) for c in constraints(p)]
    violation, normals = 0.0, [np.zeros((1, len(x)))]
    for kind, values, J in parts:
        violation = np.max([violation, *(abs(values) if kind == "eq" else -values)])
        normals += [J, -J] if kind == "eq" else [J[values <= 10 * FEASIBLE]]
    if not (violation <= FEASIBLE and np.isfinite(gradient).all()):
        return {}
    left = scipy.optimize.nnls(np.nan_to_num(np.vstack(normals).T), gradient, maxiter=10**5)[1]
    return {
        "f": float(p.fun(x)),
        "stationary": bool(left <= STATIONARY * max(1, np.linalg.norm(gradient))),
    }


def measure(started, solver, name):
    from optiprofiler.problem_libs import s2mpj

    warnings.simplefilter("ignore")
    started()
    p, run = s2mpj.s2mpj_load(name), {"evaluations": 0, "outside": 0}

    def watched(function, counts):
        def call(x):
            run["evaluations"] += counts
            run["outside"] += bool(((x < p.xl) | (x > p.xu)).any())
            return function(x)

        return call

    rows = [c | {k: watched(c[k], 0) for k in ("fun", "jac")} for c in constraints(p)]
    given = {"fun": watched(p.fun, 1), "jac": watched(p.grad, 1), "constraints": rows}
    start = time.perf_counter()
    found = SOLVERS[solver](x0=p.x0, bounds=scipy.optimize.Bounds(p.xl, p.xu), **given)
    run |= {"seconds": time.perf_counter() - start, "message": str(found.message)}
    return run | judge(p, found.x)


def solved(run, other):
    best = other.get("f", -np.inf)
    return "f" in run and (run["stationary"] or run["f"] <= best + AS_LOW * max(1, abs(best)))


def rows(options):
    every = names(LARGEST)
    for name in options.problems(dict.fromkeys(every if options.only else every[::EVERY])):
        pair = [isolated(measure, solver, name, limit=options.limit) for solver in SOLVERS]
        for solver, run, other in zip(SOLVERS, pair, pair[::-1], strict=True):
            facts = {"problem": name, "solver": solver, "limit": options.limit}
            yield facts | {"solved": bool(solved(run, other))} | run


def table(rows):
    pairs = list(grouped(rows, "problem").values())
    counts = [sum(pair[k]["solved"] for pair in pairs) for k in (0, 1)]
    outside = sum(bool(ours.get("outside")) for ours, _ in pairs)
    both = [pair for pair in pairs if all(row["solved"] for row in pair)]
    ratio = geometric_mean(ours["evaluations"] / theirs["evaluations"] for ours, theirs in both)
    evaluations = bold(f"{ratio:.2f} times", ratio > 1)
    return (
        f"Of {len(pairs)}, in {rows[0]['limit']:g} s each, `minimize` solves "
        f"{bold(counts[0], counts[0] < counts[1])} and SLSQP {counts[1]}. It leaves the bounds on "
        f"{outside}. Where both solve, it takes {evaluations} SLSQP's values and gradients, in "
        "geometric mean."
    )
