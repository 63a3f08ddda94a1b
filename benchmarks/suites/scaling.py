"""One real family of LPs, from 100,000 nonzeros to over 20 million."""

from ..harness.race import OURS, race
from ..harness.tables import by_solver
from ..peers.lp import SOLVERS, USUAL
from ..problems.large import builders

LIMIT = 30.0  # for a peer, which drops out at the first size that it fails at
OUR_LIMITS = 20
SCALES = 0.03, 0.1, 0.3, 1, 2.5, 6.1


def rows(options):
    every = builders(options.data)
    for name, build in (
        options.problems(every) if options.only else {"storm": every["storm"]}
    ).items():
        solvers = options.solvers(SOLVERS, USUAL)
        for scale in SCALES:
            lp = build(scale)
            for title, solver in list(solvers.items()):
                limit = options.limit * (OUR_LIMITS if title == OURS else 1)
                (row,) = race(f"{name}, {lp.A.nnz:,}", lp, {title: solver}, options.tol, limit)
                yield row
                if not row["solved"]:
                    del solvers[title]


def table(rows):
    return by_solver(rows, "Nonzeros; seconds")
