"""33 second-order cone programs from applications, to 1e-6."""

from ..harness.race import OURS, race, seconds
from ..harness.tables import bold, duration, figure, geometric_mean, grouped, lost, markdown
from ..peers.cones import SOLVERS, USUAL
from ..problems import sets

LIMIT = 60.0
TOLERANCE = 1e-6
LARGE = 100_000  # nonzeros


def rows(options):
    solvers = options.solvers(SOLVERS, USUAL)
    for name, make in options.problems(sets.socps(options.data / "cones")).items():
        yield from race(name, make(), solvers, TOLERANCE, options.limit)


def _taken(row):
    """The time until it stopped, whether or not its answer passed."""
    return min(row.get("seconds", row["limit"]), row["limit"])


def _counts(rows):
    """Of the problems that each solver has solved."""
    return {s: sum(row["solved"] for row in own) for s, own in grouped(rows, "solver").items()}


def _large(rows):
    return [row for row in rows if row["nonzeros"] > LARGE]


def means(rows, shift=0.0, measure=seconds):
    solvers = grouped(rows, "solver").items()
    return {solver: geometric_mean(map(measure, own), shift) for solver, own in solvers}


def headline(rows):
    """Beside Clarabel, with each failure at its own time."""
    counts, large = _counts(rows), _large(rows)
    ratios = [(m := means(own, measure=_taken))["Clarabel"] / m[OURS] for own in (rows, large)]
    solved = f"{counts[OURS]} of {len(grouped(rows, 'problem'))} in {rows[0]['limit']:g} s"
    times = "{:.1f} times as long, or {:.1f} times above 100,000 nonzeros".format(*ratios)
    return f"{solved}; Clarabel solves {counts['Clarabel']}, and takes {times}"


def table(rows):
    counts, large, problems = _counts(rows), _large(rows), grouped(rows, "problem")
    most = max(counts.values())
    lines = [["solved", *(bold(n, s == OURS and n < most) for s, n in counts.items())]]
    summaries = {
        "geometric mean": means(rows),
        "with a failure at its own time": means(rows, measure=_taken),
        "likewise, and shifted by 10 ms": means(rows, 0.01, _taken),
        "geometric mean above 100,000 nonzeros": means(large),
        "of those, with a failure at its own time": means(large, measure=_taken),
    }
    for title, found in summaries.items():
        if cells := [figure(1e3 * mean) for mean in found.values()]:
            lines.append([title, bold(cells[0], found[OURS] > min(found.values())), *cells[1:]])
    for name, own in sorted(problems.items(), key=lambda pair: pair[1][0]["nonzeros"]):
        cells = [duration(row, 1e-3) for row in own]
        lines.append([f"{name}, {own[0]['nonzeros']:,}", bold(cells[0], lost(own)), *cells[1:]])
    return markdown([f"Milliseconds, for {len(problems)} problems", *counts], lines)
