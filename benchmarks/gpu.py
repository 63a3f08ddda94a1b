"""A GPU beside the CPU and the installed GPU solvers, in a report to paste into a bug report."""

import argparse
import subprocess
import sys
import traceback
from pathlib import Path

from harness import isolated
from race import cell, measure

import gpusaddle as gs
from gpusaddle.backends.devices import count_gpus

SOLVERS = ("gpusaddle, cuda", "gpusaddle, cpu", "cuOpt", "MPAX")
FAMILIES = ("cover", "svm", "flow2d", "multi", "staircase")


def run(started, solver, family, size, tol, limit):
    lp = getattr(gs.gallery, family)(size)
    try:
        if solver.startswith("gpusaddle"):  # so that compiling the kernels is not timed
            measure(lambda: None, solver, getattr(gs.gallery, family)(0.01), tol, limit)
        return measure(started, solver, lp, tol, limit)
    except ImportError:
        raise
    except Exception:
        return {"failure": traceback.format_exc()}


def command(*arguments):
    words = [sys.executable, "-m", "gpusaddle", *arguments]
    done = subprocess.run(words, capture_output=True, text=True)
    return [f"## gpusaddle {' '.join(arguments)}", f"```\n{done.stdout}{done.stderr}```", ""]


def report(options):
    yield from command("info")
    yield from command("selftest", "--device", "cuda")
    yield f"## Seconds, at size {options.size:g}\n"
    yield f"| family | tolerance | {' | '.join(SOLVERS)} |\n{'|---' * (2 + len(SOLVERS))}|"
    failures, limit = {}, options.limit
    for family in options.families:
        for tol in options.tols:
            cells = []
            for solver in SOLVERS:
                found = isolated(run, solver, family, options.size, tol, limit, limit=limit + 5)
                if found and "failure" in found:
                    failures.setdefault(solver, found["failure"])
                    cells.append("failed")
                else:
                    cells.append(cell({"solved": False, "limit": limit} | (found or {})))
            yield f"| {family} | {tol:g} | {' | '.join(cells)} |"
    for solver, text in failures.items():
        yield f"\n## The first failure of {solver}\n```\n{text}```"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=FAMILIES)
    parser.add_argument("--size", type=float, default=10.0, help="of the gallery's LPs")
    parser.add_argument("--tols", nargs="+", type=float, default=[1e-4, 1e-8])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each run")
    parser.add_argument("--output", type=Path, default=Path("gpu-report.md"))
    options = parser.parse_args()
    if why := count_gpus()[1]:
        print(f"There is no GPU, so its column will fail: {why}", file=sys.stderr)
    with options.output.open("w", encoding="utf-8") as file:
        for line in report(options):
            print(line, flush=True)
            print(line, file=file, flush=True)


if __name__ == "__main__":
    main()
