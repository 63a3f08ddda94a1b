"""Convex QPs: the Maros–Mészáros set, and the gallery's three families."""

import argparse
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
from harness import DATA, geometric_mean, isolated, peak_memory, print_header, print_row
from judge import errors
from qp_peers import SOLVERS, maros_meszaros
from race import GRACE, Runs

import gpusaddle as gs

FAMILIES = ("portfolio", "lasso", "mpc")
SHIFTS = 0.01, 1.0  # seconds


def measure(started, solver, name, tol, limit):
    """The seconds if the answer passes, and None otherwise; the same within `GRACE`; the memory."""
    run = {"strict": None, "lenient": None}
    with suppress(gs.InputError):
        qp = getattr(gs.gallery, name)(1.05) if name in FAMILIES else read(name)
        SOLVERS[solver](gs.gallery.mpc(0.005), 1e-4, limit)  # loads the libraries
        started()
        answer = SOLVERS[solver](qp, tol, limit)
        run["memory"] = peak_memory()
        with np.errstate(all="ignore"):
            error = np.max(errors(qp, answer.x, answer.y)) if answer.finished else np.inf
        for kind, allowed in (("strict", tol), ("lenient", GRACE * tol)):
            run[kind] = answer.seconds if error <= allowed and answer.seconds <= limit else None
    return run


def read(name):
    return maros_meszaros(DATA / "maros-meszaros" / f"{name}.mat")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("set", "families"))
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--limit", type=float, required=True, help="seconds for each run")
    parser.add_argument(
        "--runs", type=Path, default=Path("build/quadratic.json"), help="the peers'"
    )
    options = parser.parse_args()
    for library in ("clarabel", "highspy", "osqp", "piqp"):  # once, and not in every run
        import_module(library)
    runs, limit = Runs(options.runs), options.limit

    def result(solver, name, tol):
        if solver == "gpusaddle" or not (run := runs.get(name, tol, solver)):
            run = isolated(measure, solver, name, tol, limit, limit=limit + 0.5, fork=True)
            runs.put(name, tol, solver, run := {"strict": None, "lenient": None} | (run or {}))
        return run

    if options.part == "families":
        print_header("seconds to 1e-8, and peak MB", *options.solvers)
        for name in FAMILIES:
            found = (result(solver, name, 1e-8) for solver in options.solvers)
            cells = (r["lenient"] and f"{r['lenient']:.2f}, {r['memory'] / 1e6:.0f}" for r in found)
            print_row(name, *(cell or "–" for cell in cells))
        return
    names = sorted(path.stem for path in (DATA / "maros-meszaros").glob("*.mat"))
    heads = "solved", f"within {GRACE} tolerances", *(f"ms, shift {s:g} s" for s in SHIFTS)
    print_header("tolerance", "solver", *heads)
    for tol in (1e-6, 1e-9):
        for solver in options.solvers:
            found = [result(solver, name, tol) for name in names]
            counts = (sum(bool(run[kind]) for run in found) for kind in ("strict", "lenient"))
            times = [run["lenient"] or limit for run in found]
            means = (f"{1e3 * geometric_mean(times, shift):.0f}" for shift in SHIFTS)
            print_row(f"{tol:g}", solver, *counts, *means)


if __name__ == "__main__":
    main()
