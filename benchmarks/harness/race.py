"""Solvers on one LP, QP or cone program, with one independent checker for every answer."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs

from .judge import descent_error, errors, farkas_error
from .process import isolated, peak_memory, settle

GRACE = 10  # peers stop by their own criteria, so they are credited within this many tolerances
BRIEF, REPEATS = 0.1, 3  # a run of under so many seconds is repeated, and the best one counts
OURS = "gpusaddle"


def _small(like):
    small = (gs.gallery.mpc if hasattr(like, "Q") else gs.gallery.cover)(0.005)
    if not isinstance(like, gs.ConeProgram):
        return small
    return gs.ConeProgram(small, sp.eye_array(3, len(small.c)), [10, 0, 0], gs.SecondOrder(3))


def _errors(problem, answer):
    if answer.ray is None:
        return errors(problem, answer.x, answer.y)
    ray_error = farkas_error if answer.verdict == "infeasible" else descent_error
    return [ray_error(problem, answer.ray)]


def _measure(started, name, solver, problem, tol, limit):
    solver(_small(problem), 1e-4, 10.0)  # loads the libraries, and compiles for a GPU
    settle()
    started()
    answer, memory = solver(problem, tol, limit), peak_memory()
    again = REPEATS - 1 if answer.seconds < BRIEF else 0
    seconds = min([answer.seconds, *(solver(problem, tol, limit).seconds for _ in range(again))])
    run = {"seconds": seconds, "steps": answer.steps, "memory": memory}
    if answer.phases:
        run["phases"] = {phase: round(own, 4) for phase, own in answer.phases.items()}
    if answer.finished:
        with np.errstate(all="ignore"):
            found = np.nan_to_num(_errors(problem, answer), nan=1e300)
        ours = name.startswith(OURS)
        run["error"] = float(max(found if ours else found[:3]))
        run["solved"] = run["error"] <= (1 if ours else GRACE) * tol and seconds <= limit
    return run


def race(name, problem, solvers, tol, limit, *, cut=False):
    """A row for each solver. With `cut`, a peer gets only the best time so far, ours included."""
    matrices = problem.A, getattr(problem, "G", 0)
    nonzeros = int(sum(M.nnz if sp.issparse(M) else np.count_nonzero(M) for M in matrices))
    for title, solver in solvers.items():
        run = isolated(_measure, title, solver, problem, tol, limit, limit=1.05 * limit + 0.5)
        facts = {"problem": name, "nonzeros": nonzeros, "solver": title, "tol": tol, "limit": limit}
        yield facts | {"solved": False} | run
        if cut and run.get("solved"):
            limit = run["seconds"]


def race_all(options, problems, solvers, *, cut=False):
    """On the chosen ones of the problems, each of which is a function that makes it."""
    for name, make in options.problems(problems).items():
        yield from race(name, make(), solvers, options.tol, options.limit, cut=cut)


def seconds(row):
    """A run that failed counts as its limit."""
    return row["seconds"] if row.get("solved") else row["limit"]


def ours_and_best(rows):
    """Of one problem's rows: ours, and the fastest peer's or None."""
    ours = next((row for row in rows if row["solver"] == OURS), None)
    peers = [row for row in rows if row["solved"] and not row["solver"].startswith(OURS)]
    return ours, min(peers, key=seconds, default=None)


def ratio(rows):
    """The best peer's time over ours."""
    ours, best = ours_and_best(rows)
    return (seconds(best) if best else ours["limit"]) / seconds(ours)
