"""Transport's error on fresh points, against known maps, beside the linear map and POT."""

import numpy as np

import gpusaddle as gs

from ..harness.process import isolated, timed
from ..harness.tables import bold, figure, grouped, markdown
from ..problems.transport import in_many_dimensions, relative_error

LIMIT, SAMPLES = 120.0, 3000
DIMENSIONS = 2, 10, 50
SOLVERS = "gpusaddle", "linear", "nearest", "entropic"


def _ours(x, y, fresh):
    return gs.transport.fit(x, y)(fresh)


def _measure(started, solver, d, truth):
    if solver != "gpusaddle":
        from ..peers import transport

    fit = _ours if solver == "gpusaddle" else getattr(transport, solver)
    x, hidden, fresh = np.random.default_rng(1).standard_normal((3, SAMPLES, d))
    started()
    images, seconds = timed(lambda: fit(x, truth(hidden), fresh))
    return {"error": relative_error(images, truth(fresh)), "seconds": seconds}


def rows(options):
    for d in DIMENSIONS:
        for name, truth in options.problems(in_many_dimensions(d)).items():
            for solver in SOLVERS:
                run = isolated(_measure, solver, d, truth, limit=options.limit)
                yield {"problem": name, "dimensions": d, "solver": solver} | run


def _cell(own):
    """The range of the errors over the maps, and the mean time."""
    if not all("error" in row for row in own):
        return "–"
    errors, seconds = ([row[key] for row in own] for key in ("error", "seconds"))
    return f"{min(errors):.0%} to {max(errors):.0%}, {figure(np.mean(seconds))} s"


def table(rows):
    lines = []
    for d, own in grouped(rows, "dimensions").items():
        errors = [
            [row.get("error", np.inf) for row in one] for one in grouped(own, "problem").values()
        ]
        ours, *peers = map(_cell, grouped(own, "solver").values())
        lines.append([d, bold(ours, any(each[0] > min(each) for each in errors)), *peers])
    return markdown(["Dimensions; error, time", *SOLVERS], lines)
