"""The 91 small LPs of Netlib, beside each method of HiGHS."""

from functools import partial

from ..harness.race import OURS, race_all
from ..harness.tables import bold, figure, geometric_mean, grouped, markdown
from ..peers.lp import SOLVERS, USUAL, ours
from ..problems import sets

LIMIT, SHIFT = 10.0, 0.01


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL[:3]) | {OURS: partial(ours, vertex=True)}
    return race_all(options, sets.lps(options.data / "netlib"), solvers)


def means(rows):
    """In milliseconds. An answer that fails the checker counts with its own time."""
    return {
        solver: 1e3 * geometric_mean((row.get("seconds", row["limit"]) for row in own), SHIFT)
        for solver, own in grouped(rows, "solver").items()
        if "absent" not in own[0]
    }


def table(rows):
    times, solvers = means(rows), grouped(rows, "solver")
    cells = (bold(figure(t), s == OURS and t > min(times.values())) for s, t in times.items())
    passed = (sum(row["solved"] for row in solvers[solver]) for solver in times)
    lines = [
        ["geometric mean in ms, shifted by 10 ms", *cells],
        ["answers that pass the checker", *passed],
    ]
    return markdown([f"Of {len(solvers[OURS])}", *times], lines)
