"""LPs from applications: gpusaddle beside HiGHS's three solvers and OR-Tools PDLP."""

import argparse
from functools import partial

from harness import DATA, geometric_mean, print_header, print_row
from race import Phases, add_arguments, cell, contest, seconds

import gpusaddle as gs

FOLDER = DATA / "real"
PEERS = ("HiGHS ipx", "HiGHS hipo", "HiGHS simplex", "OR-Tools PDLP")


def likeliest_first(name, solvers):
    """A race is shortest when its winner starts, and the data's index has a guess at that."""
    rows = (line.split("\t") for line in (FOLDER / "index.tsv").read_text().splitlines())
    guess = next((row[8] for row in rows if row[0] == name), "") or "none"
    return sorted(solvers, key=lambda solver: not solver.lower().endswith(guess))


def megabytes(run):
    return f"{run['memory'] / 1e6:.0f}" if run and run["solved"] else ""


def table(options, names, tol):
    print(f"\nSeconds to {tol:g}\n")
    print_header(
        "LP", "ours", "best peer", "its time", "ratio", *Phases.NAMES,
        "steps", "ipx's", "hipo's", "MB", "the peer's MB",
    )  # fmt: skip
    ratios, solved, limit = [], [0, 0], options.limit
    for name in names:
        read = partial(gs.read, FOLDER / f"{name}.mps.gz", relax_integers=True)
        runs, winner = contest(options, name, read, tol, likeliest_first(name, options.solvers))
        ours, best = runs.get("gpusaddle", {"solved": False, "limit": limit}), runs.get(winner)
        ratios.append(seconds(best, limit) / seconds(ours, limit))
        solved = [solved[0] + ours["solved"], solved[1] + bool(best)]
        phases = (f"{ours.get('phases', {}).get(phase, 0):.2f}" for phase in Phases.NAMES)
        barriers = [ours, *(runs.get(peer, {}) for peer in PEERS[:2])]
        steps = (run["steps"] if run.get("solved") else "" for run in barriers)
        print_row(
            name, cell(ours), winner or "none", cell(best) if best else "", f"{ratios[-1]:.2f}",
            *phases, *steps, megabytes(ours), megabytes(best),
        )  # fmt: skip
    print(f"\nSolved: ours {solved[0]}, the best peer {solved[1]}, of {len(names)}")
    print(f"Ratio: geometric mean {geometric_mean(ratios):.2f}, least {min(ratios):.2f}")


def main():
    parser, solvers = argparse.ArgumentParser(description=__doc__), ("gpusaddle", *PEERS)
    parser.add_argument("names", nargs="*", help="by default, every LP in the data's real/")
    parser.add_argument("--solvers", nargs="+", default=solvers, choices=solvers)
    add_arguments(parser, limit=40.0, runs="real.json")
    options = parser.parse_args()
    names = options.names or sorted(p.name.removesuffix(".mps.gz") for p in FOLDER.glob("*.mps.gz"))
    if not names:
        raise SystemExit(f"no LPs in {FOLDER}: set GPUSADDLE_DATA")
    for tol in options.tols:
        table(options, names, tol)


if __name__ == "__main__":
    main()
