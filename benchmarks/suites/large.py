"""Ten LPs of 1 to 3.4 million nonzeros, where a peer gets only the best time so far."""

from ..harness.race import ours_and_best, race
from ..harness.tables import bold, duration, grouped, lost, markdown
from ..peers.lp import SOLVERS
from ..problems.large import builders

LIMIT = 90.0
# hipo runs on all. A peer that fails costs a whole limit, so others run where they have finished.
PEERS = {"pds-100": ("HiGHS simplex", "HiGHS hipo")}


def rows(options):
    for name, build in options.problems(builders(options.data)).items():
        solvers = options.solvers(SOLVERS, PEERS.get(name, ["HiGHS hipo"]))
        yield from race(name, build(), solvers, options.tol, options.limit, cut=True)


def table(rows):
    lines = []
    for name, own in grouped(rows, "problem").items():
        ours, best = ours_and_best(own)
        steps, memory = (
            f"{ours.get(k, 0) / unit:,.0f}" for k, unit in (("steps", 1), ("memory", 1e6))
        )
        sooner = f"{best['solver']}, {duration(best)}" if best else "none"
        facts = [steps, memory] if ours["solved"] else ["", ""]
        lines.append(
            [name, f"{ours['nonzeros']:,}", bold(duration(ours), lost(own)), *facts, sooner]
        )
    return markdown(
        ["LP", "Nonzeros", "Seconds", "Steps", "Peak MB", "A peer that is sooner"], lines
    )
