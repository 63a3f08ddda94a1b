"""The barrier's steps and its linear algebra, beside the kept counts: about three minutes.

No clock is read, so on one kind of processor the counts repeat exactly.
"""

from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

import gpusaddle as gs
from gpusaddle.linalg.direct import DirectSystem

from ..harness import records
from ..harness.judge import errors
from ..harness.tables import grouped, markdown
from ..problems import fits, sets

LIMIT, MOST_STEPS = 120.0, 300
COUNTS = "steps", "factorisations", "solves", "refinements"
LEFT_TO_SPLIT = "chromaticindex1024-7", "ex9", "nug20"  # by `auto`, as their factors are so full
# Read at once, as a run may replace them.
KEPT = {row["problem"]: row for row in records.load(records.KEPT / "steps.jsonl")[1]}


def problems(data):
    """Each problem's set and what reads it, by its name. The grids cannot be downloaded."""
    real = sets.lps(data / "real")
    every = {
        "Netlib": sets.lps(data / "netlib"),
        "QPs": sets.qps(data / "maros-meszaros"),
        "real LPs": {name: read for name, read in real.items() if name not in LEFT_TO_SPLIT},
        "dispatch": sets.grids(data / "dispatch") if (data / "dispatch").is_dir() else {},
        "fits": fits.family(),
    }
    return {name: (title, read) for title, own in every.items() for name, read in own.items()}


@contextmanager
def _counting():
    counts = Counter()

    def counted(owner, name, count):
        method = getattr(owner, name)

        def call(system, *arguments):
            result = method(system, *arguments)
            counts.update(count(system))
            return result

        return patch.object(owner, name, call)

    with (
        counted(DirectSystem, "update", lambda _: {"factorisations": 1}),
        counted(DirectSystem, "solve", lambda own: {"solves": 1, "refinements": own.refinements}),
    ):
        yield counts


def measure(problem, tol=1e-8, limit=LIMIT):
    with _counting() as counts:
        result = gs.solve(problem, "barrier", "cpu", tol, limit, MOST_STEPS, 1, vertex=False)
    solved = result.status == "optimal" and max(errors(problem, result.x, result.y)) <= tol
    counts["steps"] = result.steps
    return {"solved": bool(solved)} | {name: counts[name] for name in COUNTS}


def rows(options):
    for name, (title, read) in options.problems(problems(options.data)).items():
        yield {"set": title, "problem": name} | measure(read(), options.tol, options.limit)


def worsening(row, before, allowed=1.0):
    """How the problem has become worse, if it is lost or takes over `allowed` times the steps."""
    if before["solved"] and not row["solved"]:
        return "no longer solved"
    if before["solved"] and row["steps"] > allowed * before["steps"]:
        return f"{row['steps']} steps for {before['steps']}"
    return None


def summary(rows, before=None):
    """The totals of each set; and in brackets, those of the same problems in `before`."""

    def cell(own, name):
        total = f"{sum(row[name] for row in own):,}"
        if before is None:
            return total
        return f"{total} ({sum(before.get(row['problem'], row)[name] for row in own):,})"

    lines = (
        [title, len(own), *(cell(own, name) for name in ("solved", *COUNTS))]
        for title, own in grouped(rows, "set").items()
    )
    return markdown(["Set", "Problems", "Solved", *map(str.capitalize, COUNTS)], lines)


def table(rows):
    changes = {row["problem"]: worsening(row, KEPT.get(row["problem"], row)) for row in rows}
    worse = [f"- {name}: {change}" for name, change in changes.items() if change]
    verdict = "\n".join(["Worse:", *worse]) if worse else "No problem has become worse."
    return f"The kept counts are in brackets.\n\n{summary(rows, KEPT)}\n\n{verdict}"
