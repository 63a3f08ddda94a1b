"""Large LPs from applications: `gs.solve(lp)` with its defaults, beside a release or the peers."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import best_time, geometric_mean, isolated, peak_memory, print_header, print_row
from judge import errors
from peers import SOLVERS
from race import GRACE

TOL = 1e-8


def load(path):
    import gpusaddle as gs

    parts = np.load(path)
    A = sp.csr_array((parts["data"], parts["indices"], parts["indptr"]), tuple(parts["shape"]))
    bounds = (parts[name] for name in ("row_lower", "row_upper", "lower", "upper"))
    return gs.LinearProgram(parts["c"], A, *bounds)


def ours(started, path, limit, package):
    sys.path[:0] = [str(package)] * bool(package)
    import gpusaddle as gs

    lp = load(path)
    product = best_time(lambda: lp.A @ lp.c)
    started()
    start = time.perf_counter()
    result = gs.solve(lp, time_limit=limit)
    seconds, memory = time.perf_counter() - start, peak_memory()
    times = [record.seconds for record in result.history] or [seconds]
    solved = result.status == "optimal" and max(errors(lp, result.x, result.y)) <= TOL
    return {
        "seconds": seconds if solved else None,
        "first": f"{times[0]:.1f} s, {times[0] / product:.0f}",
        "step": f"{np.median(np.diff(times or [0])):.3f}",
        "steps": result.steps,
        "memory": f"{memory / 1e6:.0f}",
    }


def peer(started, path, limit, name):
    lp = load(path)
    started()
    answer = SOLVERS[name](lp, TOL, limit)
    solved = answer.finished and max(errors(lp, answer.x, answer.y)[:3]) <= GRACE * TOL
    return {"seconds": answer.seconds if solved else None}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="as data/large/build.py writes them")
    parser.add_argument("--limit", type=float, default=120.0, help="seconds for each run")
    parser.add_argument("--release", type=Path, help="a folder with another gpusaddle installed")
    parser.add_argument("--peers", nargs="+", default=[], choices=SOLVERS, help="get our time")
    options = parser.parse_args()
    limit, ratios = options.limit, []

    def run(function, path, limit, how):
        return isolated(function, path, limit, how, limit=1.05 * limit + 5) or {}

    def cell(found, limit):
        return f"{found['seconds']:.1f}" if found.get("seconds") else f"> {limit:.0f}"

    facts = "first", "step", "steps", "memory"
    others = ["the release"] * bool(options.release) + options.peers
    titles = "to the first report, and in products", "between reports", "steps", "MB"
    print_header("LP", "seconds", *titles, *others)
    for path in options.files:
        found, cells = run(ours, path, limit, None), []
        seconds = found.get("seconds") or limit
        if options.release:
            before = run(ours, path, limit, options.release)
            ratios.append((before.get("seconds") or limit) / seconds)
            cells.append(cell(before, limit))
        cells += [cell(run(peer, path, seconds, name), seconds) for name in options.peers]
        print_row(path.stem, cell(found, limit), *(found.get(fact, "") for fact in facts), *cells)
    if ratios:
        print(f"\nThe release's time over ours, in geometric mean: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
