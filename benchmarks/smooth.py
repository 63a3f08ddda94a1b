"""Smooth minimax problems: gradients and time to 1e-8, beside explicit methods and SciPy."""

import time
import warnings
from contextlib import suppress

import numpy as np
from baselines import BASELINES
from harness import geometric_mean, isolated, peak_memory, print_header, print_row
from smooth_problems import SUITE, chain

import gpusaddle as gs

LIMIT = 6000  # gradients; a method that needs more counts as this many
OURS = ("auto", "implicit")


class Over(Exception):
    pass


def run(problem, name):
    """Whether it was solved, and the gradients. Ours include the second-order test's."""
    gradient, nx, calls, solved = problem.gradient, len(problem.x0), 0, False
    target = 1e-8 * max(1, np.linalg.norm(np.concatenate(gradient(problem.x0, problem.y0))))

    def counted(x, y):
        nonlocal calls
        calls += 1
        if calls > LIMIT:
            raise Over
        return gradient(x, y)

    def field(z):
        nonlocal solved
        top, bottom = counted(z[:nx], z[nx:])
        if solved := np.linalg.norm(value := np.concatenate([top, -bottom])) <= target:
            raise Over
        return value

    problem.gradient = counted
    with suppress(Over, ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        if name in OURS:
            solved = gs.solve(problem, name).status == "optimal"
        else:
            BASELINES[name](field, np.concatenate([problem.x0, problem.y0]))
    return solved, calls if solved else LIMIT


def million(started):
    started()
    result = gs.solve(chain(500_000), "quasi-newton")
    return (
        f"A million variables by quasi-Newton: {result.status} in {result.steps} steps and "
        f"{result.seconds:.1f} s, with {peak_memory() / 1e9:.2f} GB at the peak"
    )


def main():
    names, counts = (*OURS, *BASELINES), {}
    print_header("problem", *names)
    for title, make in SUITE.items():
        cells = []
        for name in names:
            problem, start = make(), time.perf_counter()
            solved, calls = run(problem, name)
            cells.append(
                f"{calls} ({1e3 * (time.perf_counter() - start):.0f} ms)" if solved else "–"
            )
            counts.setdefault(name, []).append(calls)
        print_row(title, *cells)
    base = geometric_mean(counts["extragradient"])
    print_row(
        "geometric mean over extragradient's",
        *(f"{geometric_mean(c) / base:.2f}" for c in counts.values()),
    )
    print(f"\n{isolated(million)}")


if __name__ == "__main__":
    main()
