"""The gallery's three families of QPs, at a million nonzeros."""

from functools import partial

from gpusaddle import gallery

from ..harness.race import race_all
from ..harness.tables import by_solver
from ..peers.qp import SOLVERS, USUAL

LIMIT, SIZE = 5.0, 1.05
FAMILIES = {name: partial(getattr(gallery, name), SIZE) for name in ("portfolio", "lasso", "mpc")}


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    return race_all(options, FAMILIES, solvers)


def table(rows):
    return by_solver(rows, "Family; seconds")
