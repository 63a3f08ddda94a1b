"""Vertices on the real LPs: their price, a re-solve, and a race with HiGHS's ways to a basis."""

import argparse
import time
from pathlib import Path

import numpy as np
from harness import CORES, geometric_mean, isolated, print_header, print_row
from judge import errors
from race import Runs, measure
from real import FOLDER

import gpusaddle as gs
from gpusaddle.lp import verdicts

PEERS = ("HiGHS simplex", "HiGHS ipx, vertex", "HiGHS hipo, vertex")
CHANGE = 1e-3


def changed(lp):
    """Each cost moved at random; and each bound outwards, so that the LP stays feasible."""
    rng = np.random.default_rng(0)
    yield lp.replace(c=lp.c * (1 + CHANGE * rng.uniform(-1, 1, len(lp.c))))
    bounds = {}
    for low, high in (("row_lower", "row_upper"), ("lower", "upper")):
        lower, upper = getattr(lp, low), getattr(lp, high)
        share = CHANGE * rng.random(len(lower)) * (lower < upper)
        bounds[low] = lower * (1 - share * np.sign(lower))
        bounds[high] = upper * (1 + share * np.sign(upper))
    yield lp.replace(**bounds)


def ours(started, lp, limit):
    """Crossover is timed within the solve, so that noise does not hide its share."""
    started()
    to_vertex, spent = verdicts.to_vertex, [0.0]

    def timed(*arguments):
        start = time.perf_counter()
        found = to_vertex(*arguments)
        spent.append(time.perf_counter() - start)
        return found

    verdicts.to_vertex = timed
    result = gs.solve(lp, time_limit=limit, threads=CORES)
    if result.status != "optimal":
        return {}
    run = {
        "interior": result.seconds - spent[-1],
        "default": result.seconds,
        "by default": bool(result.basis),
    }
    if not result.basis:
        result = gs.solve(lp, vertex=True, start=result, time_limit=max(limit - run["interior"], 0))
    if result.basis and max(errors(lp, result.x, result.y)) <= 1e-8:
        run["vertex"] = run["interior"] + spent[-1]
        again = [gs.solve(other, start=result, time_limit=run["vertex"]) for other in changed(lp)]
        run["again"] = [r.seconds for r in again]
    return run


def best_peer(runs, name, lp, limit):
    best = None
    for solver in PEERS:
        run = runs.get(name, 1e-8, solver)
        if not run or (not run["solved"] and run["limit"] < limit):
            run = isolated(measure, solver, lp, 1e-8, limit, limit=limit + 0.2)
            runs.put(name, 1e-8, solver, run := {"solved": False, "limit": limit} | (run or {}))
        if run["solved"] and run["seconds"] < limit:
            best, limit = f"{run['seconds']:.2f}, {solver.split()[1].strip(',')}", run["seconds"]
    return best


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, every LP in the data's real/")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each run")
    parser.add_argument("--runs", type=Path, default=Path("build/vertices.json"), help="the peers'")
    options = parser.parse_args()
    names = options.names or sorted(p.name.removesuffix(".mps.gz") for p in FOLDER.glob("*.mps.gz"))
    runs, kept, beaten = Runs(options.runs), [], 0
    print_header(
        "LP", "no vertex", "default", "vertex", "a faster HiGHS", "new costs", "new bounds"
    )
    for name in names:
        lp = gs.read(FOLDER / f"{name}.mps.gz", relax_integers=True)
        kept.append(run := isolated(ours, lp, options.limit) or {})
        peer = best_peer(runs, name, lp, run.get("vertex", options.limit))
        beaten += bool(peer)
        times = (f"{run[k]:.2f}" if k in run else "–" for k in ("interior", "default", "vertex"))
        print_row(name, *times, peer or "", *(f"{seconds:.2f}" for seconds in run.get("again", ())))
    extra = [run["default"] / run["interior"] for run in kept if run]
    shares = np.array([np.divide(run["again"], run["default"]) for run in kept if "again" in run])
    print(f"\nA vertex on {len(shares)} of {len(names)}; HiGHS had one sooner on {beaten}")
    print(f"By default on {sum(run.get('by default', 0) for run in kept)}, at ", end="")
    print(f"{geometric_mean(extra):.3f} times the time without; at most {max(extra):.3f}")
    for kind, column in zip(("costs", "bounds"), shares.T, strict=True):
        mean, slow = geometric_mean(column), sum(column > 1 / 3)
        print(f"New {kind}: {mean:.2f} of a cold solve; over a third on {slow}")


if __name__ == "__main__":
    main()
