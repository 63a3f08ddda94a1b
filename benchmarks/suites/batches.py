"""Batches beside loops of highspy and PIQP. Building is timed."""

import numpy as np

from ..harness.process import isolated, timed
from ..harness.tables import beside_peers
from ..peers.batches import GAMES, PROGRAMS
from ..problems.layers import programs

LIMIT = 30.0
AGREES = 1e-3  # the median difference from our answer, up to which a peer's counts


def games(count=10_000):
    return np.random.default_rng(0).standard_normal((count, 10, 10))


CONTESTS = {
    "10,000 games of 10 × 10": (lambda: [games()], GAMES),
    "2,000 dense QPs of 40 variables": (programs, PROGRAMS),
}


def _measure(started, solver, arrays):
    solver(*(a[:8] for a in arrays))  # imports, and whatever else happens only once
    started()
    answer, seconds = timed(lambda: solver(*arrays))
    return {"answer": answer, "seconds": seconds}


def rows(options):
    for name, (make, solvers) in options.problems(CONTESTS).items():
        arrays, answers = make(), []
        for title, solver in solvers.items():
            run = isolated(_measure, solver, arrays, limit=options.limit)
            if "answer" in run:
                answers.append(run.pop("answer"))
                run["error"] = float(np.median(abs(answers[-1] - answers[0])))
                run["solved"] = run["error"] <= AGREES
            yield {"problem": name, "solver": title, "limit": options.limit} | run


def table(rows):
    return beside_peers(rows, "Problems; seconds")
