"""69 QPs of Maros and Mészáros."""

from ..harness.race import OURS, race_all, seconds
from ..harness.tables import bold, figure, geometric_mean, grouped, markdown
from ..peers.qp import SOLVERS, USUAL
from ..problems import sets

LIMIT = 2.0
SHIFTS = {"10 ms": 0.01, "1 s": 1.0}


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    return race_all(options, sets.qps(options.data / "maros-meszaros"), solvers)


def table(rows):
    solvers = grouped(rows, "solver")
    counts = {solver: sum(row["solved"] for row in own) for solver, own in solvers.items()}
    lines = [
        ["solved", *(bold(n, s == OURS and n < max(counts.values())) for s, n in counts.items())]
    ]
    for title, shift in SHIFTS.items():
        means = [1e3 * geometric_mean(map(seconds, own), shift) for own in solvers.values()]
        cells = bold(figure(means[0]), means[0] > min(means)), *map(figure, means[1:])
        lines.append([f"geometric mean in ms, shifted by {title}", *cells])
    return markdown([f"Of {len(solvers[OURS])}, in {rows[0]['limit']:g} s each", *solvers], lines)
