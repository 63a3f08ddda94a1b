"""Smooth minimax problems: gradients to 1e-8, beside explicit methods and SciPy's `root`."""

import warnings
from contextlib import suppress

import numpy as np

import gpusaddle as gs

from ..harness.process import timed
from ..harness.tables import bold, geometric_mean, grouped, markdown
from ..peers.explicit import BASELINES
from ..problems.smooth import SUITE

LIMIT = None  # gradients are limited, and not seconds
MOST = 6000  # a method that needs more counts as this many
OURS = ("auto", "implicit")


class Over(Exception):
    pass


def _run(problem, name):
    """Whether it was solved, and the gradients. Ours include the second-order test's."""
    gradient, nx, calls, solved = problem.gradient, len(problem.x0), 0, False
    target = 1e-8 * max(1, np.linalg.norm(np.concatenate(gradient(problem.x0, problem.y0))))

    def counted(x, y):
        nonlocal calls
        calls += 1
        if calls > MOST:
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
    return {"solved": bool(solved), "gradients": calls}


def rows(options):
    for title, make in options.problems(SUITE).items():
        for name in (*OURS, *BASELINES):
            run, seconds = timed(lambda make=make, name=name: _run(make(), name))
            yield {"problem": title, "solver": name, "seconds": seconds} | run


def table(rows):
    def count(row):
        return row["gradients"] if row["solved"] else MOST

    lines, solvers = [], grouped(rows, "solver")
    for title, own in grouped(rows, "problem").items():
        best = min(map(count, own[len(OURS) :]))
        cells = (
            bold(f"{count(row):,}", row["solver"] in OURS and count(row) > best)
            if row["solved"]
            else "–"
            for row in own
        )
        lines.append([title, *cells])
    means = (f"{geometric_mean(map(count, own)):,.0f}" for own in solvers.values())
    return markdown(["Problem; gradients", *solvers], [*lines, ["geometric mean", *means]])
