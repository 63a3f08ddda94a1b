"""The gallery's LPs and QPs beside the peers: about five minutes, and no outside data."""

from gpusaddle import gallery

from ..harness.race import race
from ..harness.tables import beside_peers
from ..peers import lp, qp

LIMIT, SIZE = 6.0, 0.3
LPS = "flow2d", "flow3d", "transport", "cover", "svm", "multi", "game", "regression", "staircase"
QPS = "portfolio", "lasso", "mpc"


def rows(options):
    known = lp.SOLVERS | qp.SOLVERS
    for name, kind in options.problems(dict.fromkeys(LPS, lp) | dict.fromkeys(QPS, qp)).items():
        asked = options.solvers(known, kind.USUAL)
        solvers = {title: kind.SOLVERS[title] for title in asked if title in kind.SOLVERS}
        yield from race(name, getattr(gallery, name)(SIZE), solvers, options.tol, options.limit)


def table(rows):
    return beside_peers(rows, "Family, in seconds")
