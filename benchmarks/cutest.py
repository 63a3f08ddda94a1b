"""`minimize` beside SciPy's SLSQP on the CUTEst problems that the package optiprofiler ships.

Both get first derivatives. An answer counts if it is feasible, and either stationary by a
least-squares test of our own here, or as low as the other solver's.
"""

import argparse
import csv
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.optimize
from harness import CORES, geometric_mean, isolated, print_header, print_row
from optiprofiler.problem_libs import s2mpj
from race import Runs

import gpusaddle as gs

SOLVERS = {
    "gpusaddle": gs.minimize,
    "SLSQP": lambda **given: scipy.optimize.minimize(
        method="SLSQP", options={"maxiter": 3000, "ftol": 1e-9}, **given
    ),
}
FEASIBLE, STATIONARY, AS_LOW = 1e-6, 1e-4, 1e-6


def names(largest):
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
        "f": p.fun(x),
        "stationary": bool(left <= STATIONARY * max(1, np.linalg.norm(gradient))),
    }


def measure(started, solver, name):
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take one problem in this many")
    parser.add_argument("--first", type=int, default=0, help="starting from this one")
    parser.add_argument("--largest", type=int, default=300, help="variables, or constraints")
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for each run")
    parser.add_argument("--runs", type=Path, default=Path("build/cutest.json"), help="SLSQP's")
    options = parser.parse_args()
    chosen, runs = names(options.largest)[options.first :: options.every], Runs(options.runs)

    def both(name):  # evaluations are counted, not timed, so problems may share the machine
        kept = {"SLSQP": runs.get(name, options.limit, "SLSQP")}
        fresh = {"limit": options.limit, "fork": True}
        return [kept.get(s) or isolated(measure, s, name, **fresh) or {"over": 1} for s in SOLVERS]

    print_header("problem", *SOLVERS, "our ending")
    counts, outside, ratios = np.zeros(2, int), np.zeros(2, int), []
    with ThreadPoolExecutor(CORES) as pool:
        for name, pair in zip(chosen, pool.map(both, chosen), strict=True):
            runs.put(name, options.limit, "SLSQP", pair[1])
            good = [solved(*pair), solved(*pair[::-1])]
            counts, outside = counts + good, outside + [bool(r.get("outside")) for r in pair]
            ratios += [pair[0]["evaluations"] / pair[1]["evaluations"]] if all(good) else []
            cells = (
                f"{r.get('evaluations', '–')}{'' if ok else ' *'}"
                for r, ok in zip(pair, good, strict=True)
            )
            print_row(name, *cells, pair[0].get("message", "over the limit").split(":")[0])
    print(
        f"\n* unsolved. Of {len(chosen)}, solved: {counts}; evaluated outside the bounds: {outside}"
    )
    print(f"Our evaluations over SLSQP's, where both solve: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
