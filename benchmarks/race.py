"""gpusaddle against its peers on one LP.

Every run has a process of its own, under a cap on time and memory, and every answer goes to one
independent checker. A failure counts as the limit. Runs are kept in a file, so that a benchmark
that was stopped goes on where it was, and tuning does not have to wait for the peers.
"""

import json
import time
from functools import cache
from pathlib import Path

from harness import isolated, peak_memory
from judge import errors
from peers import SOLVERS

GRACE = 10  # peers stop by their own criteria, so we credit them within this many tolerances


class Phases(dict):
    """Seconds in each phase of our own solve, by clocks put around its functions."""

    NAMES = "presolve", "analysis", "factor", "solves", "split", "rest"

    def __init__(self):
        from gpusaddle.linalg import direct, iterative, ldl
        from gpusaddle.lp import stages
        from gpusaddle.lp.split import halpern

        super().__init__(dict.fromkeys(self.NAMES, 0.0))
        self._watch("presolve", stages, "presolve")
        self._watch("analysis", direct.Planner, "analyse")
        self._watch("analysis", ldl._Supernodal._ldl, "func")
        self._watch("split", halpern.Halpern, "step")
        for system in (direct.SparseSystem, direct.DenseSystem, iterative.KrylovSystem):
            self._watch("factor", system, "update")
            self._watch("solves", system, "solve")

    def _watch(self, phase, owner, name):
        function = getattr(owner, name)

        def timed(*arguments):
            start = time.perf_counter() - sum(self.values())  # without the phases within
            try:
                return function(*arguments)
            finally:
                self[phase] += time.perf_counter() - sum(self.values()) - start

        setattr(owner, name, timed)


class Runs:
    """The runs so far, by LP, tolerance and solver."""

    def __init__(self, path):
        self._path = path
        self._runs = json.loads(path.read_text()) if path.exists() else {}

    def get(self, name, tol, solver):
        return self._runs.get(f"{name} {tol:g} {solver}")

    def put(self, name, tol, solver, run):
        self._runs[f"{name} {tol:g} {solver}"] = run
        self._path.parent.mkdir(parents=True, exist_ok=True)
        scratch = self._path.with_suffix(".new")
        scratch.write_text(json.dumps(self._runs, indent=1))
        scratch.replace(self._path)


def measure(started, solver, lp, tol, limit):
    started()
    phases = Phases() if solver == "gpusaddle" else {}
    answer = SOLVERS[solver](lp, tol, limit)
    memory, error = peak_memory(), None
    if answer.finished:
        found = errors(lp, answer.x, answer.y)
        error = max(found) if solver.startswith("gpusaddle") else max(found[:3]) / GRACE
    solved = bool(answer.finished and error <= tol and answer.seconds <= limit)
    facts = {"seconds": answer.seconds, "steps": answer.steps, "error": error, "memory": memory}
    phases["rest"] = answer.seconds - sum(phases.values())
    return {"solved": solved, **facts, "phases": dict(phases), "nonzeros": int((lp.A != 0).sum())}


def add_arguments(parser, limit, runs):
    parser.add_argument("--tols", nargs="+", type=float, default=[1e-8, 1e-4])
    parser.add_argument("--limit", type=float, default=limit, help="seconds for each run")
    parser.add_argument("--runs", type=Path, default=Path("build") / runs, help="kept in this file")
    parser.add_argument("--again", action="store_true", help="repeat our runs, but not the peers'")
    parser.add_argument("--no-race", action="store_true", help="give every peer the whole limit")


def contest(options, name, make, tol, solvers):
    """Each solver's run, and the best peer's name. A peer is stopped once another has beaten it."""
    runs, make, found = Runs(options.runs), cache(make), {}
    best, winner = options.limit, None
    for solver in solvers:
        ours = solver.startswith("gpusaddle")
        limit = options.limit if ours or options.no_race else best
        key = name, 1e-8 if solver == "HiGHS simplex" else tol, solver  # it takes no tolerance
        run = runs.get(*key)
        if not run or (ours and options.again) or (not run["solved"] and run["limit"] < limit):
            run = isolated(measure, solver, make(), key[1], limit, limit=1.05 * limit + 1)
            runs.put(*key, run := {"solved": False, "limit": limit} | (run or {}))
        found[solver] = run
        if not ours and seconds(run, options.limit) < best:
            best, winner = run["seconds"], solver
    return found, winner


def seconds(run, limit):
    return run["seconds"] if run and run["solved"] else limit


def cell(run):
    if "absent" in run:
        return "absent"
    if run["solved"]:
        return f"{run['seconds']:.2f}"
    return f"> {run['limit']:.3g}" if run.get("error") is None else f"inexact, {run['seconds']:.2f}"
