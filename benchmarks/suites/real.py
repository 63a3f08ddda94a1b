"""34 LPs from applications, where every solver gets the whole limit."""

from ..harness.race import ours_and_best, race_all, ratio
from ..harness.tables import bold, duration, geometric_mean, grouped, lost, markdown
from ..peers.lp import SOLVERS, USUAL
from ..problems import sets

LIMIT = 10.0


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    return race_all(options, sets.lps(options.data / "real"), solvers)


def summary(rows):
    problems = list(grouped(rows, "problem").values())
    counts = ", ".join(
        f"{solver} {sum(row['solved'] for row in own)}"
        for solver, own in grouped(rows, "solver").items()
    )
    by_any = sum(bool(ours_and_best(own)[1]) for own in problems)
    losses = [own[0]["problem"] for own in problems if lost(own)]
    mean = geometric_mean(map(ratio, problems))
    return (
        f"Solved, of {len(problems)} in {rows[0]['limit']:g} s each: {counts}; any peer {by_any}. "
        f"The best peer takes {mean:.1f} times as long as we do, in geometric mean. "
    ) + bold(f"A peer is sooner on {len(losses)}.", losses)


def _cells(name, own):
    ours, best = ours_and_best(own)
    peer = f"{duration(best)}, {best['solver'].split()[-1]}" if best else f"> {ours['limit']:g}"
    return [name, bold(duration(ours), lost(own)), peer]


def table(rows):
    cells = [_cells(*group) for group in grouped(rows, "problem").items()]
    cells += [[""] * 3] * (-len(cells) % 3)
    height = len(cells) // 3
    lines = ([cell for own in cells[k::height] for cell in own] for k in range(height))
    return f"{summary(rows)}\n\n{markdown(['LP', 'Seconds', 'Best peer'] * 3, lines)}"
