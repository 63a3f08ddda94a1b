"""Batches beside loops of highspy and PIQP, and our layer beside others. Building is timed."""

import numpy as np

from ..harness.process import isolated, timed
from ..harness.tables import beside_peers
from ..peers.batches import GAMES, LAYERS, PROGRAMS

LIMIT = 30.0
AGREES = 1e-3  # the median difference from our answer, up to which a peer's counts


def games(count=10_000):
    return np.random.default_rng(0).standard_normal((count, 10, 10))


def programs(count=2000, n=40, m=20):
    """min ½xᵀQx + cᵀx with Gx ≤ h; every member has its own of each."""
    rng = np.random.default_rng(0)
    F, G = rng.standard_normal((count, n, n)), rng.standard_normal((count, m, n))
    return (
        F @ F.mT / n + 0.1 * np.eye(n),
        rng.standard_normal((count, n)),
        G,
        rng.random((count, m)),
    )


CONTESTS = {
    "10,000 games of 10 × 10": (lambda: [games()], GAMES),
    "2,000 dense QPs of 40 variables": (programs, PROGRAMS),
    "500 of those, forward and backward": (lambda: programs(500), LAYERS),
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
