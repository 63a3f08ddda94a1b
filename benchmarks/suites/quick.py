"""The gallery's LPs and QPs beside the peers: about five minutes, and no outside data."""

from gpusaddle import gallery

from ..harness.race import race
from ..harness.tables import beside_peers
from ..peers import lp, qp

LIMIT, SIZE = 7.0, 0.3
LPS = "flow2d", "flow3d", "transport", "cover", "svm", "multi", "game", "regression", "staircase"
QPS = "portfolio", "lasso", "mpc"


def rows(options):
    for name, peers in options.problems(dict.fromkeys(LPS, lp) | dict.fromkeys(QPS, qp)).items():
        problem, solvers = (
            getattr(gallery, name)(SIZE),
            options.solvers(lp.SOLVERS | qp.SOLVERS, peers.USUAL),
        )
        own = {title: peers.SOLVERS[title] for title in solvers if title in peers.SOLVERS}
        yield from race(name, problem, own, options.tol, options.limit)


def table(rows):
    return beside_peers(rows, "Family, in seconds")
