"""The gallery's large LPs: gpusaddle beside HiGHS, OR-Tools PDLP and, on a GPU, cuOpt.

Every run has a process of its own, and every answer goes to one independent checker.
"""

import argparse
import json
from pathlib import Path

from harness import geometric_mean, isolated, peak_memory, print_header, print_row
from judge import errors
from peers import SOLVERS

from gpusaddle import gallery

FAMILIES = ("flow2d", "flow3d", "transport", "cover", "svm", "multi", "game")
GRACE = 10  # peers stop by their own criteria, so we credit them within this many tolerances


def measure(started, solver, family, size, seed, tol, limit):
    lp = getattr(gallery, family)(size, seed)
    started()
    finished, seconds, x, y = SOLVERS[solver](lp, tol, limit)
    memory, error = peak_memory(), None
    if finished:
        found = errors(lp, x, y)
        error = max(found) if solver == "gpusaddle" else max(found[:3]) / GRACE
    solved = bool(finished and error <= tol and seconds <= limit)
    nonzeros = int((lp.A != 0).sum())
    return {
        "solved": solved,
        "seconds": seconds,
        "error": error,
        "memory": memory,
        "nonzeros": nonzeros,
    }


def cell(run):
    if "absent" in run:
        return "absent"
    if run["solved"]:
        return f"{run['seconds']:.2f}"
    return f"> {run['limit']:.3g}" if run.get("error") is None else f"inexact, {run['seconds']:.2f}"


def contest(options, family, size, tol):
    """One instance's runs, and the best peer's time: the limit if none finishes."""
    runs, best = [], options.limit
    for solver in options.solvers:
        limit = best if options.race and solver != "gpusaddle" else options.limit
        task = solver, family, size, options.seed, tol, limit
        run = isolated(measure, *task, limit=1.1 * limit + 3) or {"solved": False}
        runs.append(
            run | {"solver": solver, "family": family, "size": size, "tol": tol, "limit": limit}
        )
        if solver != "gpusaddle" and run.get("solved"):
            best = min(best, run["seconds"])
    return runs, best


def plot(runs, path):
    import matplotlib.pyplot as plt

    families = list(dict.fromkeys(run["family"] for run in runs))
    solvers, tol = list(dict.fromkeys(run["solver"] for run in runs)), runs[0]["tol"]
    figure, axes = plt.subplots(2, len(families), figsize=(3.6 * len(families), 6), squeeze=False)
    for family, column in zip(families, axes.T, strict=True):
        for k, solver in enumerate(solvers):
            key = solver, family, tol
            mine = [
                r for r in runs if r.get("solved") and (r["solver"], r["family"], r["tol"]) == key
            ]
            for axis, name, unit in zip(column, ("seconds", "memory"), (1, 1e6), strict=True):
                points = [r["nonzeros"] for r in mine], [r[name] / unit for r in mine]
                axis.loglog(*points, f"o-C{k}", label=solver)
                axis.tick_params("x", which="minor", labelbottom=False)
        column[0].set(title=f"{family}, to {tol:g}", ylabel="seconds")
        column[1].set(xlabel="nonzeros", ylabel="peak memory, MB")
    axes[0, 0].legend(fontsize="small")
    figure.tight_layout()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=gallery.__all__)
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=list(SOLVERS))
    parser.add_argument("--tols", nargs="+", type=float, default=[1e-8, 1e-4])
    parser.add_argument("--sizes", nargs="+", type=float, default=[1.0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=30.0, help="seconds for each run")
    parser.add_argument(
        "--race", action="store_true", help="stop a peer once another has beaten it"
    )
    parser.add_argument("--json", type=Path, help="write every run here")
    parser.add_argument("--plot", type=Path, help="draw time and memory against nonzeros here")
    options, everything = parser.parse_args(), []
    for tol in options.tols:
        print(f"\nSeconds to {tol:g}\n")
        print_header("family", "size", *options.solvers, "best peer / ours")
        ratios = []
        for family in options.families:
            for size in options.sizes:
                runs, best = contest(options, family, size, tol)
                mine = [r["seconds"] for r in runs if r["solver"] == "gpusaddle" and r["solved"]]
                ratios.append(best / min(mine, default=options.limit))
                bound = "> " if best == options.limit and mine else ""
                print_row(family, f"{size:g}", *map(cell, runs), f"{bound}{ratios[-1]:.1f}")
                everything += runs
        print(f"\nGeometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.2f}")
    if options.json:
        options.json.write_text(json.dumps(everything, indent=1))
    if options.plot:
        plot(everything, options.plot)


if __name__ == "__main__":
    main()
