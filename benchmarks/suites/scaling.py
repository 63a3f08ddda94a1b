"""One real family of LPs, from 100,000 nonzeros to over 20 million."""

from ..harness.race import OURS, race
from ..harness.tables import by_solver
from ..peers.lp import SOLVERS, USUAL
from ..problems.large import builders

LIMIT = 30.0  # for a peer, which drops out at the first size that it fails at
OUR_LIMITS = 20
SCALES = 0.043, 0.13, 0.4, 1, 3, 8.6  # of ssn's 1,000 scenarios


def rows(options):
    every = builders(options.data)
    for name, build in options.problems(every if options.only else {"ssn": every["ssn"]}).items():
        solvers, last = options.solvers(SOLVERS, USUAL), 0
        for lp in map(build, SCALES):
            if last == lp.A.nnz:  # the family's data has ended
                break
            last = lp.A.nnz
            for title, solver in list(solvers.items()):
                limit = options.limit * (OUR_LIMITS if title == OURS else 1)
                (row,) = race(f"{name}, {last:,}", lp, {title: solver}, options.tol, limit)
                yield row
                if not row["solved"]:
                    del solvers[title]


def table(rows):
    return by_solver(rows, "Nonzeros; seconds")
