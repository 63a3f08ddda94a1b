"""The Netlib table: gpusaddle beside each method of HiGHS, in milliseconds."""

import argparse
from contextlib import suppress

from harness import DATA, geometric_mean, isolated, print_header, print_row
from judge import errors
from peers import SOLVERS

import gpusaddle as gs

COMPARED = ("gpusaddle, vertex", "gpusaddle, no vertex", "HiGHS simplex", "HiGHS ipx", "HiGHS hipo")
LIMIT, SHIFT = 30.0, 0.01


def run(solver, lp, repeats):
    """The best time, and whether the answer passes the checker at 1e-8."""
    runs = [SOLVERS[solver](lp, 1e-8, LIMIT) for _ in range(repeats)]
    finished, seconds, x, y, _ = min(runs, key=lambda run: run[1])
    return seconds, bool(finished and max(errors(lp, x, y)) <= 1e-8)


def run_all(started, paths, repeats):
    """The solvers take turns on each LP, so that a noisy spell falls on them all."""
    started()
    table = {}
    for lp in map(gs.read, paths):
        for solver in COMPARED:
            with suppress(ImportError):
                found = run(solver, lp, repeats)
                table.setdefault(solver, []).append(found)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="the best of this many runs counts")
    paths, repeats = sorted((DATA / "netlib").glob("*.mps.gz")), parser.parse_args().repeats
    if not paths:
        raise SystemExit(f"no LPs in {DATA / 'netlib'}: set GPUSADDLE_DATA")
    table = isolated(run_all, paths, repeats)
    print_header("LP", *table)
    for path, *runs in zip(paths, *table.values(), strict=True):
        cells = (f"{1e3 * seconds:.1f}{'' if passed else ' *'}" for seconds, passed in runs)
        print_row(path.name.split(".")[0], *cells)
    means = {s: geometric_mean([run[0] for run in runs], SHIFT) for s, runs in table.items()}
    print_row("geometric mean, shift 10 ms", *(f"{1e3 * mean:.1f}" for mean in means.values()))
    print_row("pass the checker", *(sum(run[1] for run in runs) for runs in table.values()))
    print("\n* misses 1e-8 by the independent checker; its time counts all the same")
    ratio = means["gpusaddle, vertex"] / means["HiGHS simplex"]
    print(f"With vertices, gpusaddle takes {ratio:.2f} times as long as HiGHS's simplex")


if __name__ == "__main__":
    main()
