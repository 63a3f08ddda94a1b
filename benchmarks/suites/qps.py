"""The gallery's three families of QPs, at a million nonzeros."""

from gpusaddle import gallery

from ..harness.race import race
from ..harness.tables import by_solver
from ..peers.qp import SOLVERS, USUAL

LIMIT, SIZE = 5.0, 1.05
FAMILIES = {"portfolio": gallery.portfolio, "lasso": gallery.lasso, "mpc": gallery.mpc}


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    for name, make in options.problems(FAMILIES).items():
        yield from race(name, make(SIZE), solvers, options.tol, options.limit)


def table(rows):
    return by_solver(rows, "Family; seconds")
